import { size } from "../../values.ts";
import { sizeValue } from "../values.ts";
import { defineKind } from "./kind.ts";

export const sizeLimit = defineKind({
  type: "size_limit",
  description: "Refuses large request bodies with 413.",
  keys: { max_body: sizeValue.describe('The largest request body, such as "10m".') },
  check(policy) {
    // To the directive, zero means no limit.
    if (size(policy.settings.max_body) === 0) policy.fail(["max_body"], "max_body must be at least 1 byte");
  },
  route: ([policy]) => [policy.at("max_body").line("client_max_body_size", policy.settings.max_body)],
});
