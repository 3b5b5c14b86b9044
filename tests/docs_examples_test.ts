import assert from "node:assert/strict";
import { parse, stringify } from "smol-toml";
import { readProject } from "../runtime/config/project.ts";
import { compileDryRun } from "../runtime/process/dry_run.ts";
import { makeCertificate, openssl } from "./support/certificates.ts";
import { test } from "./support/packages.ts";
import { ROOT, Sandbox } from "./support/sandbox.ts";

const SECRET = "0123456789abcdef0123456789abcdef";
/** Absolute paths of the machine, as opposed to those of URLs. */
const SYSTEM_PATH = /^(unix:)?(?=\/(var|etc|srv|run|opt|home|usr)\/)/;

function examplesIn(page) {
  const text = Deno.readTextFileSync(`${ROOT}/${page}`);
  return [...text.matchAll(/^ *```toml\n([^]*?)^ *```/gm)].map(({ 1: toml, index }) => (
    { toml, place: `${page}:${text.slice(0, index).split("\n").length}` }
  ));
}

/** The files that a value names, by its key and its ending. */
function filesFor(key, path, samples) {
  if (key === "root" || key === "app") return { [`${path}/${key === "app" ? "public/" : ""}index.html`]: "" };
  if (key === "include") return { [path]: "events {} http {}" };
  if (/_log$|^(log|audit)$/.test(key)) return { [path]: "" };
  if (/^\.\/.*\.ts$/.test(path)) return { [path]: "export default () => (c, next) => next();" };
  if (/^[45](\d\d|xx)$/.test(key)) return { [path.replace(/^\//, "")]: "" };
  if (/\.(pem|crt|key|pub)$/.test(path)) {
    return {
      [path]: key === "key" ? samples.key : /^(public_)?key_file$/.test(key) ? samples.publicKey : samples.cert,
    };
  }
  if (/^(allow|deny)_file$/.test(key)) return { [path]: "192.0.2.1\n" };
  if (/htpasswd$/.test(path)) return { [path]: "ann:$apr1$Zk1r8Qw2$sdPEtWGfaJ5NJW4Mq7B8a/\n" };
  return /(^|_)file$/.test(key) ? { [path]: SECRET } : {};
}

/** Moves the example's paths into the sandbox, and creates what it expects to find. */
function furnish(value, key, sandbox, samples) {
  if (Array.isArray(value)) return value.map((item) => furnish(item, key, sandbox, samples));
  if (typeof value === "object") {
    const entries = Object.entries(value).map(([name, inner]) => [name, furnish(inner, name, sandbox, samples)]);
    return Object.fromEntries(entries);
  }
  if (typeof value !== "string") return value;
  for (const [, name] of value.matchAll(/(?<!\$)\$\{(\w+)\}/g)) {
    Deno.env.set(name, /REDIS/.test(name) && /URL/.test(name) ? "redis://127.0.0.1:1" : `${SECRET}${name}`);
  }
  if (!value.includes("${")) sandbox.write(filesFor(key, value, samples));
  return value.replace(SYSTEM_PATH, `$1${sandbox.dir}`);
}

test("every TOML example in the docs loads", ["openssl"], async (t) => {
  const pages = [...Deno.readDirSync(`${ROOT}/docs`)].map(({ name }) => `docs/${name}`).filter((n) =>
    n.endsWith(".md")
  );
  const examples = ["README.md", ...pages.sort()].flatMap(examplesIn);
  assert.ok(examples.length > 0);
  await using keys = new Sandbox();
  const { key } = makeCertificate(keys.dir, "sample", { isCa: true, type: "rsa" });
  const samples = {
    cert: keys.read("sample.crt"),
    key: keys.read("sample.key"),
    publicKey: openssl("pkey", "-pubout", "-in", key),
  };

  for (const { toml, place } of examples) {
    await t.step(place, async () => {
      await using sandbox = new Sandbox({ "public/index.html": "" });
      sandbox.write({ "bext.config.toml": stringify(furnish(parse(toml), "", sandbox, samples)) });
      compileDryRun(await readProject({ dir: sandbox.dir }));
    });
  }
});
