import { type Child, h, type Tag } from "./dom.ts";
import { count, plural } from "./format.ts";
import { type SiteFacts, wordsOf } from "./site_columns.ts";
import { type Column, type Order, sorted, table } from "./table.ts";
import { empty, searchBox } from "./widgets.ts";

const PAGE_ROWS = 50;

export interface SitesTableOptions<Row> {
  columns: Column<Row>[];
  redraw(): void;
  /** The default is the site's id, which is unique on one machine. */
  keyOf?(row: Row): string;
  /** More for a search to look in. */
  wordsOf?(row: Row): string;
  isGrouped?: boolean;
}

/** Sites that can be searched, sorted, grouped by client and leafed through. It remembers those choices. */
export class SitesTable<Row extends SiteFacts> {
  readonly #options: SitesTableOptions<Row>;
  #query = "";
  #order: Order;
  #isGrouped: boolean;
  #page = 0;

  constructor(options: SitesTableOptions<Row>) {
    this.#options = options;
    this.#order = { title: options.columns[0].title, direction: "ascending" };
    this.#isGrouped = options.isGrouped ?? false;
  }

  search(query: string): void {
    this.#change(() => this.#query = query);
  }

  draw(all: readonly Row[]): Tag {
    const rows = this.#arranged(all);
    const lastPage = Math.max(0, Math.ceil(rows.length / PAGE_ROWS) - 1);
    const page = this.#page = Math.min(this.#page, lastPage);
    const { columns, keyOf = ({ id }) => id } = this.#options;
    return h(
      "section.card",
      {},
      this.#tools(rows.length, all.length),
      rows.length === 0
        ? empty("No site matches", "Search by domain, id, client, kind, PHP version or socket.")
        : table(rows.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS), {
          label: "Sites",
          columns,
          keyOf,
          groupOf: this.#isGrouped ? ({ client }) => client ?? "No client" : undefined,
          order: this.#order,
          onOrder: (order) => this.#change(() => this.#order = order),
        }),
      lastPage > 0 && this.#pager(lastPage),
    );
  }

  #change(work: () => void): void {
    this.#page = 0;
    work();
    this.#options.redraw();
  }

  #arranged(all: readonly Row[]): Row[] {
    const terms = this.#query.toLowerCase().split(/\s+/);
    const found = all.filter((row) => {
      const words = `${wordsOf(row)} ${this.#options.wordsOf?.(row) ?? ""}`.toLowerCase();
      return terms.every((term) => words.includes(term));
    });
    const column = this.#options.columns.find(({ title }) => title === this.#order.title);
    const rows = sorted(found, column?.sortValue, this.#order.direction === "descending");
    return this.#isGrouped ? sorted(rows, ({ client }) => client) : rows;
  }

  #tools(found: number, all: number): Tag {
    const onchange = (): void => this.#change(() => this.#isGrouped = !this.#isGrouped);
    return h(
      "header.tools",
      {},
      searchBox("Search sites", this.#query, (query) => this.search(query)),
      h("label.check", {}, h("input", { type: "checkbox", checked: this.#isGrouped, onchange }), "Group by client"),
      h("span.muted", { role: "status" }, `${found === all ? "" : `${count(found)} of `}${plural(all, "site")}`),
    );
  }

  #pager(lastPage: number): Child {
    const turn = (label: string, page: number): Tag => {
      const isPossible = page >= 0 && page <= lastPage;
      const onclick = (): unknown => isPossible && this.#change(() => this.#page = page);
      return h("button.button", { "aria-disabled": !isPossible, onclick }, label);
    };
    return h(
      "nav.pager",
      { "aria-label": "Pages of sites" },
      h("span.muted", { role: "status" }, `Page ${this.#page + 1} of ${lastPage + 1}`),
      turn("Previous", this.#page - 1),
      turn("Next", this.#page + 1),
    );
  }
}
