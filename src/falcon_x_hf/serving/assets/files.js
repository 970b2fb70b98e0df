// The two files, the history and the plan: how they are chosen or dropped, and how they are shown.
import { byId } from "./dom.js";

const PLAN_HINT = "A file of prices, promotions or weather for the steps ahead.";

/** Calls `chosen.file` or `chosen.plan` with each new file, as a copy that a later change on disk cannot spoil. */
export function connectFiles(chosen, refused) {
  let queue = Promise.resolve(); // a small file must not overtake a large one
  const take = (name, file) => {
    const copy = async () => new File([await file.arrayBuffer()], file.name);
    if (file) queue = queue.then(copy).then(chosen[name], () => refused(`The browser could not read ${file.name}.`));
  };
  for (const name of ["file", "plan"]) {
    const input = byId(name);
    input.disabled = false;
    input.onchange = () => {
      take(name, input.files[0]);
      input.value = ""; // or a new file of the same name would be no change
    };
  }
  document.ondragover = (event) => event.preventDefault();
  document.ondrop = (event) => {
    event.preventDefault();
    take(byId("plan-drop").contains(event.target) ? "plan" : "file", event.dataTransfer.files[0]);
  };
}

export function showFiles({ file, plan, preview }) {
  byId("file-name").textContent = file.name;
  byId("file-hint").textContent = "Another file starts afresh, without this one's plan, answers and options.";
  byId("plan-name").textContent = plan?.name ?? "Optional.";
  byId("plan-hint").textContent = preview?.planned.length ? `Known ahead: ${preview.planned.join(", ")}.` : PLAN_HINT;
  byId("remove-plan").hidden = !plan;
}
