// The requests to the server, which keeps nothing between them.
const NO_ANSWER = { error: "The server did not answer. Check that it is still running, and try again." };

export const { controls, mostBytes } = await fetch("page/form").then((response) => response.json());

/** The answer to an action, which has an `error` if it failed. `signal` can call the request off. */
export async function send(action, { file, plan }, options, signal) {
  const body = new FormData();
  body.set("options", JSON.stringify(options));
  body.set("file", file);
  if (plan) body.set("plan", plan);
  try {
    const response = await fetch(`page/${action}`, { method: "POST", body, signal });
    return await response.json();
  } catch {
    return NO_ANSWER;
  }
}
