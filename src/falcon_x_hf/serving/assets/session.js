// All that the page knows about one file. A new file gets a new session, so nothing carries over.
import { controls } from "./server.js";

export const ROLES = controls.filter(({ kind }) => kind === "role");

export class Session {
  plan = null;
  planNumber = 0; // counts the plans, since two may have the same name
  settings = {}; // the options that the user has set, by a control or by an answer
  answers = []; // each has its `option`, its `label`, and the value `before` it
  columns = []; // the file's, each with a `name` and `examples`
  preview = null; // how the server last read the file
  isPreviewCurrent = false; // whether it did so with the present choices
  resume = null; // the action that a question has interrupted
  #requests = {};
  #byTarget = {};

  constructor(file) {
    this.file = file;
    for (const control of controls) if (control.default !== null) this.settings[control.option] = control.default;
  }

  /** Sets an option, or leaves it to the server if the value is null. That replaces any answer about it. */
  set(option, value) {
    this.answers = this.answers.filter((answer) => answer.option !== option);
    if (value === null) delete this.settings[option];
    else this.settings[option] = value;
  }

  answer(option, value, label) {
    const earlier = this.answers.find((answer) => answer.option === option);
    const before = earlier ? earlier.before : (this.settings[option] ?? null);
    this.set(option, value);
    this.answers.push({ option, label, before });
  }

  takeBack({ option, before }) {
    this.set(option, before);
  }

  setPlan(plan) {
    this.plan = plan;
    this.planNumber += 1;
  }

  /** The columns that have a role, as the server last found them. Until it has caught up, the user's choice counts. */
  columnsOf(role) {
    const chosen = this.isPreviewCurrent ? undefined : this.settings[role];
    const names = [chosen ?? this.preview?.roles[role] ?? []].flat();
    return names.filter((name) => this.columns.some((column) => column.name === name));
  }

  /** The role of a column. The user's choices come before the server's. */
  roleOf(column) {
    const roles = ROLES.map(({ option }) => option).filter((role) => this.columnsOf(role).includes(column));
    return roles.find((role) => role in this.settings) ?? roles[0];
  }

  /** Moves a column to a role, or to none. Roles that it does not touch are still found by the server. */
  setRole(column, role) {
    const touched = new Set([this.roleOf(column), role ?? "covariates"]); // an unused column must not become a covariate
    for (const option of touched) {
      if (!option) continue;
      const others = this.columnsOf(option).filter((name) => name !== column && this.roleOf(name) === option);
      this.set(option, option === role ? [...others, column] : others);
    }
  }

  get targets() {
    return this.columnsOf("target");
  }

  /** The Map from a target to its own value of an option. */
  byTarget(option) {
    return (this.#byTarget[option] ??= new Map());
  }

  /** Whether a control is shown and sent: what it needs is set, and nothing replaces it. */
  applies({ option, needs }) {
    const isSet = (control) => control.option in this.settings && this.applies(control);
    if (controls.some((other) => other.replaces.includes(option) && isSet(other))) return false;
    return !needs || controls.some((other) => other.option === needs && isSet(other));
  }

  /** Whether the targets can have their own values of a control. They all need one, if it is a choice. */
  goesByTarget(control) {
    const isUnchosen = control.kind === "choice" && !(control.option in this.settings);
    return control.by_target && this.targets.length > 1 && this.applies(control) && !isUnchosen;
  }

  /** The values of the form's own fields. */
  get shown() {
    return { prediction_length: this.preview?.horizon, ...this.settings };
  }

  /** The options of a request, which are exactly what the form shows. */
  get options() {
    const options = this.shown;
    for (const control of controls) {
      const { option } = control;
      if (!this.applies(control)) delete options[option];
      if (!this.goesByTarget(control)) continue;
      const own = this.targets.map((target) => this.byTarget(option).get(target) ?? null);
      if (own.every((value) => value === null)) continue;
      const pairs = this.targets.map((target, at) => [target, own[at] ?? options[option] ?? null]);
      options[option] = Object.fromEntries(pairs.filter(([, value]) => value !== null));
    }
    return options;
  }

  /** A text that differs whenever a result could. */
  get fingerprint() {
    return JSON.stringify([this.plan ? this.planNumber : 0, Object.entries(this.options).sort()]);
  }

  /** Calls off the request of this name that is under way, and gives the signal for its successor. */
  restart(name) {
    this.#requests[name]?.abort();
    this.#requests[name] = new AbortController();
    return this.#requests[name].signal;
  }

  close() {
    for (const request of Object.values(this.#requests)) request.abort();
  }
}
