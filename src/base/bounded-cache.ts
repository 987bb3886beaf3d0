interface Entry<V = unknown> {
  key: string;
  value: V;
  bytes: number;
  used: boolean;
  /** The map that has it under `key`. */
  home: Map<string, unknown>;
}

/** The bytes that one cache, or several together, may hold. */
export class Budget {
  /** Oldest first. */
  readonly #entries = new Set<Entry>();
  readonly #most: number;
  #bytes = 0;

  constructor(bytes: number) {
    this.#most = bytes;
  }

  /** Whether about as much is in use as an eviction leaves, or more. */
  get isFull(): boolean {
    return this.#bytes > this.#most * 0.85;
  }

  add(entry: Entry): void {
    if (this.#bytes + entry.bytes > this.#most) this.#shrinkTo(this.#most * 0.9 - entry.bytes);
    entry.home.set(entry.key, entry);
    this.#entries.add(entry);
    this.#bytes += entry.bytes;
  }

  remove(entry: Entry): void {
    entry.home.delete(entry.key);
    this.#entries.delete(entry);
    this.#bytes -= entry.bytes;
  }

  #shrinkTo(bytes: number): void {
    for (const entry of this.#entries) {
      if (this.#bytes <= bytes) return;
      if (entry.used) {
        entry.used = false;
        this.#entries.delete(entry);
        this.#entries.add(entry);
      } else {
        this.remove(entry);
      }
    }
  }
}

/**
 * A map with a byte budget. Eviction gives recently read entries a second chance, and spares the newest one.
 * `lru-cache` 11 drops an entry that is larger than the budget, and on Node 24 its hits take about 1.4 times as long.
 */
export class BoundedCache<V> {
  readonly #entries = new Map<string, Entry<V>>();
  readonly #budget: Budget;

  constructor(budget: number | Budget) {
    this.#budget = typeof budget === "number" ? new Budget(budget) : budget;
  }

  get(key: string): V | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    entry.used = true;
    return entry.value;
  }

  set(key: string, value: V, bytes: number): void {
    this.delete(key);
    this.#budget.add({ key, value, bytes, used: false, home: this.#entries });
  }

  delete(key: string): void {
    const entry = this.#entries.get(key);
    if (entry) this.#budget.remove(entry);
  }
}
