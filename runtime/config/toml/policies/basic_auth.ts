import { z } from "zod";
import { pathValue } from "../values.ts";
import { checkReadable, defineKind } from "./kind.ts";

export const basicAuth = defineKind({
  type: "basic_auth",
  description: "Asks for a name and a password.",
  keys: {
    users: z.record(z.string(), z.string()).optional().describe("Hashes by user name, as `htpasswd -nB` prints them."),
    file: pathValue.optional().describe("An htpasswd file. Changes hold without a reload."),
    // To the directive, "off" is no realm but the end of the protection.
    realm: z.string().regex(/^(?!off$)./, 'expected a name other than "off"').optional()
      .describe('What browsers remember the password for. Default: "Restricted".'),
  },
  readsAuthorization: () => true,
  check(policy) {
    const { users = {}, file } = policy.settings;
    checkReadable(policy, "file");
    if (file === undefined && Object.keys(users).length === 0) {
      policy.fail([], `the policy "${policy.name}" has no users; add users = { NAME = "HASH" }, or a file`);
    }
  },
  route([policy]) {
    const { users = {}, file, realm = "Restricted" } = policy.settings;
    return [
      policy.at("realm").line("bext_auth", realm),
      Object.entries(users).map(([name, hash]) => policy.at("users", name).line("bext_auth_user", name, hash)),
      file !== undefined && policy.at("file").line("bext_auth_user_file", policy.file.path(file)),
    ];
  },
});
