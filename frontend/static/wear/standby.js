// "I am taking it off": the ward's standby. The server decides when it ends, so the page asks it.
import { call, now } from "./gateway.js";

const ASK_EVERY_MS = 10_000;

export class Standby {
  /** False once the ward has discharged the wearer, or given the strap to someone else. */
  assigned = true;
  /** True once the server has refused the token. */
  disconnected = false;
  #token;
  #until = null;
  #toggles = 0;

  constructor(token) {
    this.#token = token;
  }

  /** When the running standby ends, or null. */
  get until() {
    return this.#until && this.#until / 1000 > now() ? this.#until : null;
  }

  /** Resolves after the first answer, which also sets the page's clock. */
  follow() {
    const ask = () => this.disconnected || this.#ask("GET").catch(() => null);
    setInterval(ask, ASK_EVERY_MS);
    return ask();
  }

  /** Never queued: a standby that began later, by itself, would surprise everyone. */
  async toggle() {
    const ending = Boolean(this.until);
    try {
      await this.#ask(ending ? "DELETE" : "POST");
      this.#toggles += 1;
    } catch (refusal) {
      const outcome = ending ? "" : " Taking the strap off now may raise an alarm.";
      throw new Error(`The ward was not told. ${refusal.message}${outcome}`);
    }
  }

  async #ask(method) {
    const toggles = this.#toggles;
    try {
      const { until } = await call(method, "/device/standby", this.#token);
      // A slow answer from before the wearer's tap must not undo it.
      if (toggles !== this.#toggles) return;
      [this.#until, this.assigned] = [until && new Date(until), true];
    } catch (refusal) {
      if (refusal.status === 409) this.assigned = false;
      if (refusal.status === 401) this.disconnected = true;
      throw refusal;
    }
  }
}
