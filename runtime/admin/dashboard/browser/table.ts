import { type Child, h, type Tag } from "./dom.ts";
import { icon } from "./icons.ts";

export interface Column<Row> {
  title: string;
  cell(row: Row): Child;
  /** Numbers and buttons stand to the right. */
  kind?: "number" | "action";
  /** Makes the column sortable. Rows without a value come last. */
  sortValue?(row: Row): string | number | null | undefined;
}

export interface Order {
  title: string;
  direction: "ascending" | "descending";
}

export interface TableOptions<Row> {
  label: string;
  /** The first names the row. */
  columns: Column<Row>[];
  keyOf(row: Row): string;
  /** Gives each group a heading. */
  groupOf?(row: Row): string;
  order?: Order;
  onOrder?(order: Order): void;
}

const COLLATOR = new Intl.Collator("en", { numeric: true });

export function sorted<Row>(rows: readonly Row[], valueOf: Column<Row>["sortValue"], isDescending = false): Row[] {
  return rows.toSorted((one, other) => {
    const [a, b] = [valueOf?.(one) ?? null, valueOf?.(other) ?? null];
    if (a === null || b === null) return Number(a === null) - Number(b === null);
    const difference = typeof a === "number" && typeof b === "number" ? a - b : COLLATOR.compare(`${a}`, `${b}`);
    return isDescending ? -difference : difference;
  });
}

function headOf<Row>({ title, kind, sortValue }: Column<Row>, { order, onOrder }: TableOptions<Row>): Tag {
  const present = order?.title === title ? order.direction : undefined;
  const goesDown = present ? present === "ascending" : kind === "number";
  const onclick = (): void => onOrder?.({ title, direction: goesDown ? "descending" : "ascending" });
  const label = sortValue && onOrder
    ? h("button", { onclick }, title, present && icon(present))
    : h(kind === "action" ? "span.unseen" : "span", {}, title);
  return h("th", { scope: "col", "data-kind": kind, "aria-sort": present }, label);
}

function rowOf<Row>(row: Row, { columns, keyOf }: TableOptions<Row>): Tag {
  const cells = columns.map(({ title, kind, cell }, index) =>
    h(index === 0 ? "th" : "td", { scope: index === 0 && "row", "data-kind": kind, "data-title": title }, cell(row))
  );
  return h("tr", { key: keyOf(row) }, cells);
}

/** On a narrow screen each row becomes a block, with the columns' titles over its values. */
export function table<Row>(rows: readonly Row[], options: TableOptions<Row>): Tag {
  const { label, columns, groupOf = () => "" } = options;
  const groups = [...Map.groupBy(rows, groupOf)].map(([name, members]) =>
    h(
      "tbody",
      { key: name },
      name && h("tr.group", {}, h("th", { scope: "rowgroup", colspan: columns.length }, name)),
      members.map((row) => rowOf(row, options)),
    )
  );
  const head = h(
    options.onOrder ? "thead.sortable" : "thead",
    {},
    h("tr", {}, columns.map((each) => headOf(each, options))),
  );
  return h("div.table", {}, h("table", { "aria-label": label }, head, groups));
}
