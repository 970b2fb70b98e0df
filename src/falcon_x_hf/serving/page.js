// Each action takes the form's names and values, and gives the new state of its four lists of columns.
// Users' text reaches the page only through textContent, and the report runs in a sandbox.
window.falconX = (() => {
  const ROLES = ["timestamp_column", "id_column", "target", "covariates"];
  const byId = (id) => document.getElementById(id);
  const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties));
  const unchanged = () => ROLES.map(() => ({ __type__: "update" }));
  let [columns, shown, corrected, latest] = [[], {}, {}, 0];

  /** A role is sent only once the user has changed it, so that the others follow as in the command. */
  function optionsOf(names, values) {
    const { total, holidays, ...form } = Object.fromEntries(names.map((name, at) => [name, values[at]]));
    const changed = ROLES.filter((role) => role in shown && JSON.stringify(form[role]) !== JSON.stringify(shown[role]));
    const taken = changed.flatMap((role) => form[role]);
    for (const role in corrected) corrected[role] = corrected[role].filter((name) => !taken.includes(name));
    for (const role of changed) corrected[role] = form[role];
    Object.assign(shown, Object.fromEntries(changed.map((role) => [role, form[role]])));
    const places = holidays?.match(/[^\s,]+/g);
    return {
      ...Object.fromEntries(Object.entries(form).filter(([name, value]) => !ROLES.includes(name) && (value || value === 0))),
      ...corrected,
      ...(places && { holidays: places }),
      ...(total && { aggregation: "sum", aggregation_freq: total === "all" ? null : total }),
      mean: true,
    };
  }

  function say(lines) {
    byId("status").replaceChildren();
    for (const [className, textContent] of lines) add(byId("status"), "p", { className, textContent });
  }

  function showResult({ report, table }) {
    for (const [textContent, download, text] of [
      ["Download the table", "forecast.csv", `\ufeff${table}`], // the mark tells Excel that it is UTF-8
      ["Download the report", "forecast.html", report],
    ]) {
      const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
      add(byId("result"), "a", { textContent, download, href });
    }
    add(byId("result"), "iframe", { title: "The report", sandbox: "allow-scripts allow-downloads", srcdoc: report });
    byId("status").scrollIntoView();
  }

  async function send(route, options, waiting) {
    const [body, turn] = [new FormData(), ++latest];
    body.set("options", JSON.stringify(options));
    for (const name of ["file", "plan"]) if (byId(name).files.length) body.set(name, byId(name).files[0]);
    for (const link of byId("result").querySelectorAll("a")) URL.revokeObjectURL(link.href);
    byId("result").replaceChildren();
    say([["found", waiting]]);
    const answer = await fetch(new URL(route, location.origin + location.pathname), { method: "POST", body })
      .then((response) => response.json())
      .catch(() => ({ error: "The server did not answer. If the file has changed or is very large, choose it again." }));
    if (turn !== latest) return unchanged();
    const { error, found, warnings = [], notes = [], roles = shown } = answer;
    say([error ? ["error", error] : ["found", found], ...warnings.map((line) => ["warning", line]), ...notes.map((line) => ["note", line])]);
    if (answer.report) showResult(answer);
    shown = Object.fromEntries(ROLES.map((role) => [role, roles[role] ?? []]));
    columns = [...new Set([...(answer.columns ?? columns), ...Object.values(shown).flat()])];
    return ROLES.map((role) => ({ __type__: "update", choices: columns.map((name) => [name, name]), value: [...shown[role]] }));
  }

  const survey = (names, values) => send("page/columns", optionsOf(names, values), "Reading the file…");
  return {
    survey,
    forecast: (names, values) => send("page/forecast", optionsOf(names, values), "Forecasting…"),
    begin(names, values) {
      [columns, shown, corrected] = [[], {}, {}];
      return survey(names, values);
    },
  };
})();
