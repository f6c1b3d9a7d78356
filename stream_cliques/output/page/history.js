// One search of the state file, kept up to date while the watch stores more.

import { redraw } from "./dom.js";
import { itemOf } from "./items.js";

const ITEMS_AT_A_TIME = 2000, MOST_MEMBERS_AN_ITEM = 50; // on average; fewer items are loaded if they are larger
const LEAST_REST_MS = 3000, PATIENCE_MS = 30000;

export class StoredSearch {
  items = [];
  hasMore = false;
  isLoading = false; // with no answer to this question yet
  hasFailed = false;
  refusal = null; // why the watch will not answer this question, however often it is asked
  countSearched = 0; // how many the watch had stored when `items` was asked for
  #kind;
  #itemOf;
  #query = null;
  #wanted = 0;
  #request = null;
  #count = 0;
  #restsUntil = 0;

  constructor(kind, read) {
    [this.#kind, this.#itemOf] = [kind, read ?? itemOf];
  }

  get csvAddress() {
    return `api/${this.#kind}.csv?${this.#query}`;
  }

  // `count` is how many items of this kind the watch has stored. When it grows, the search is repeated.
  ask(query, count) {
    this.#count = count;
    if (query !== this.#query) {
      [this.#query, this.#wanted, this.items, this.hasMore, this.isLoading, this.refusal] = [query, ITEMS_AT_A_TIME, [], false, true, null];
      this.#load();
    } else if (this.refusal === null && (this.hasFailed || count !== this.countSearched) && performance.now() > this.#restsUntil && !document.hidden) this.#load();
  }

  loadMore() {
    [this.#wanted, this.isLoading] = [this.#wanted + ITEMS_AT_A_TIME, true];
    this.#load();
    redraw();
  }

  async #load() {
    this.#request?.abort();
    const request = (this.#request = new AbortController()), items = [], count = this.#count, began = performance.now();
    this.#restsUntil = Infinity;
    let next = null, members = 0, hasFailed = false, refusal = null;
    try {
      do {
        const signal = AbortSignal.any([request.signal, AbortSignal.timeout(PATIENCE_MS)]);
        const response = await fetch(`api/${this.#kind}?${this.#query}&limit=1000${next === null ? "" : `&before=${next}`}`, { signal });
        if (response.status === 400) refusal = (await response.text()).trim();
        if (refusal !== null) break;
        const answer = await response.json();
        items.push(...answer[this.#kind].map(this.#itemOf));
        members = items.reduce((sum, item) => sum + (item.members?.length ?? 0), 0);
        next = answer.next;
      } while (next !== null && items.length < this.#wanted && members < this.#wanted * MOST_MEMBERS_AN_ITEM);
    } catch {
      hasFailed = true;
    }
    if (request.signal.aborted) return;
    if (!hasFailed) [this.items, this.hasMore, this.countSearched] = [items, next !== null, count];
    [this.isLoading, this.hasFailed, this.refusal] = [false, hasFailed, refusal];
    this.#restsUntil = performance.now() + Math.max(LEAST_REST_MS, hasFailed ? 0 : 10 * (performance.now() - began));
    redraw();
  }
}
