export { formatTable, printable, printableJson } from "../common/table.ts";
