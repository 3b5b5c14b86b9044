/** A folder that clients who have signed in can write to. */
import { join } from "node:path";
import { z } from "zod";
import { definePart } from "./part.ts";
import { sizeValue } from "./values.ts";

/** A narrower route with one of these keys serves something else, and is not writable unless it says so. */
const OTHER_CONTENT = ["root", "app", "proxy", "upstream"];

const options = z.strictObject({
  methods: z.array(z.enum(["PUT", "POST", "DELETE"])).min(1).max(3)
    .describe("PUT writes a file, POST appends to one, and DELETE removes one. Default: all three."),
  max_file_size: sizeValue.describe('The most that a file may hold, also after appending. Default: "16m".'),
  max_folder_size: sizeValue.describe("The most that the whole folder may hold. Default: no limit."),
  trust_pages: z.boolean().describe("Lets uploaded HTML and SVG run script as the site. Default: false."),
}).partial();

export const writablePart = definePart({
  keys: {
    route: {
      writable: z.union([z.boolean(), options]).describe("Lets clients write files here. It needs an auth policy."),
    },
  },
  content({ settings: { writable }, layers, content: { root, strippedPrefix = "" }, at, fail }) {
    if (!writable) return undefined;
    const depth = layers.findLastIndex(({ settings }) => settings.writable);
    if (layers.slice(depth + 1).some(({ settings }) => OTHER_CONTENT.some((key) => key in settings))) return undefined;
    const { kind, text: prefix } = layers[depth].match;
    if (root === undefined) return fail(["writable"], 'a writable folder needs a "root"');
    if (kind !== "prefix") return fail(["writable"], 'a writable route needs a plain path, such as "/uploads"');
    const { methods = [], max_file_size, max_folder_size, trust_pages } = writable === true ? {} : writable;
    const [b, folder] = [at("writable"), join(root, prefix.slice(strippedPrefix.length))];
    return [b.block("location", ["/"], [
      b.line("bext_writable", folder, ...methods, ...trust_pages ? ["trust_pages"] : []),
      max_file_size !== undefined && b.line("bext_writable_max_file_size", max_file_size),
      max_folder_size !== undefined && b.line("bext_writable_max_folder_size", max_folder_size),
    ])];
  },
});
