// Pieces that the server has not yet answered for. A copy in IndexedDB outlasts a reload or a crash.
import { call, now } from "./gateway.js";

/** Signal this new goes before any backlog. */
const LIVE_S = 30;
const RETRY_S = 1;
const STORE = "pieces";

const finished = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

export class Outbox {
  /** Why the server is not taking pieces, while it is not: a Refusal. */
  fault = null;
  /** False if the browser will not store pieces, so that a reload loses them. */
  durable = true;
  #device;
  #db = null;
  #waiting = [];
  #batchSize = 200;
  #sending = false;
  #retryAtMs = 0;

  /** `device` has `id` and `token`. What an earlier device left can never be sent, and is deleted. */
  static async open(device) {
    const outbox = new Outbox();
    outbox.#device = device;
    try {
      const opening = indexedDB.open("heartloom-wear");
      opening.onupgradeneeded = () => opening.result.createObjectStore(STORE, { keyPath: "key" });
      outbox.#db = await finished(opening);
      const kept = await finished(outbox.#db.transaction(STORE).objectStore(STORE).getAll());
      outbox.#waiting = kept.filter((each) => each.deviceId === device.id).sort((a, b) => a.start - b.start);
      outbox.#remove(kept.filter((each) => each.deviceId !== device.id));
    } catch {
      outbox.durable = false;
    }
    return outbox;
  }

  /** The age of the oldest piece, or 0. */
  get behindS() {
    return this.#waiting.length ? Math.max(0, now() - this.#waiting[0].start) : 0;
  }

  get callWaiting() {
    return this.#waiting.some((each) => each.urgent);
  }

  add(piece) {
    const json = JSON.stringify(piece);
    const entry = {
      key: crypto.randomUUID(),
      deviceId: this.#device.id,
      start: piece.start,
      urgent: piece.button,
      json,
    };
    this.#waiting.push(entry);
    this.#write((store) => store.put(entry));
  }

  clear() {
    this.#remove(this.#waiting);
  }

  /** Sends all that it can. It never throws, and does nothing while it runs or just after a failure. */
  async send() {
    if (this.#sending || performance.now() < this.#retryAtMs) return;
    this.#sending = true;
    try {
      do {
        await this.#deliver(this.#waiting.filter((each) => each.urgent || Math.abs(now() - each.start) < LIVE_S));
        if (this.behindS >= LIVE_S) await this.#deliver(this.#waiting);
      } while (this.behindS >= LIVE_S || this.callWaiting);
    } catch (refusal) {
      this.fault = refusal;
      this.#retryAtMs = performance.now() + 1000 * Math.max(refusal.retryAfterS || 0, RETRY_S * Math.random());
    } finally {
      this.#sending = false;
    }
  }

  async #deliver(entries) {
    const batch = entries.slice(0, this.#batchSize);
    if (!batch.length) return;
    try {
      await call("POST", "/device/samples", this.#device.token, `[${batch.map((each) => each.json)}]`);
      this.fault = null;
      this.#remove(batch);
    } catch (refusal) {
      const malformed = refusal.body?.code === "frame" && batch[refusal.body.piece_index];
      if (malformed) this.#remove([malformed]);
      else if (refusal.status === 413 && batch.length > 1) this.#batchSize = Math.ceil(batch.length / 2);
      else throw refusal;
    }
  }

  #remove(entries) {
    const gone = new Set(entries);
    this.#waiting = this.#waiting.filter((each) => !gone.has(each));
    this.#write((store) => {
      for (const each of gone) store.delete(each.key);
    });
  }

  #write(change) {
    const failed = () => {
      this.durable = false;
    };
    try {
      const transaction = this.#db.transaction(STORE, "readwrite");
      transaction.onabort = failed;
      change(transaction.objectStore(STORE));
    } catch {
      failed();
    }
  }
}
