export { formatTable, printable } from "../common/table.ts";
