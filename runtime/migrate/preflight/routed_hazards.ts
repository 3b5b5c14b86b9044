/** Hazards that depend on which location wins, and so are decided by routing a sample request. */
import { basename, dirname, join } from "node:path";
import { decodeUtf8, encodeUtf8 } from "../../common/bytes.ts";
import type { Directive } from "../../config/tree.ts";
import { stat } from "../../pipeline/files.ts";
import type { Block } from "./block.ts";
import type { Finding } from "./findings.ts";
import type { Destination, Route } from "./router.ts";
import type { Vhost } from "./survey.ts";

/** `root` is a byte string, and undefined if the site's files cannot be looked at. */
type Hazard = (vhost: Vhost, route: Route, root: string | undefined) => AsyncIterable<Finding>;

const UPLOAD_FOLDERS = ["wp-content/uploads", "app/uploads", "sites/default/files", "uploads", "upload", "storage"];
const PRIVATE_NAME =
  /^\.env(\.(?!example|sample|dist|template).+)?$|^\.(htpasswd|npmrc|netrc)$|^id_(rsa|ecdsa|ed25519)$|\.sql(\.(gz|bz2|xz|zip))?$|\.sqlite3?$|(\.(bak|old|orig|save|swp)|~)$|^(backup|dump).*\.(zip|tar|tgz|tar\.gz)$/i;
/** Folders, and the file in each that gives it away. */
const PRIVATE_FOLDERS = new Map([[".git", "HEAD"], [".svn", "wc.db"], [".hg", "requires"]]);
const PHP_SOURCES = ["wp-config.php", "index.php"];
const MAX_NAMES_READ = 5000;
const MAX_FILES_ROUTED = 20;
const MAX_EXTENSIONS = 40;

function passOf({ block }: Destination): Directive {
  return block.block?.find(({ name }) => name === "fastcgi_pass") ?? block;
}

function uploadFoldersOf({ site, blocks }: Vhost, root: string | undefined): string[] {
  const present = UPLOAD_FOLDERS.filter((folder) => root && stat(`${root}/${folder}`).kind === "directory");
  const named = blocks.flatMap(({ prefix }) => /^\/(.*\buploads?)\/?$/.exec(prefix ?? "")?.[1] ?? []);
  const isWordPress = site.kind === "WordPress" && present.length === 0;
  // A project's own storage/ is not where Laravel puts uploads; the one in public/ is.
  const likely = present.filter((folder) => folder !== "storage" || site.kind === "Laravel");
  return [...new Set([...likely, ...named, ...isWordPress ? [UPLOAD_FOLDERS[0]] : []])];
}

const phpInUploads: Hazard = async function* (vhost, route, root) {
  for (const folder of vhost.site.php ? uploadFoldersOf(vhost, root) : []) {
    const script = `/${folder}/sample.php`;
    for (const uri of [script, `${script}/more`]) {
      const found = await route(uri, "/sample.php");
      if (found?.kind !== "script" || !found.path.includes("/sample.php")) continue;
      yield {
        check: "php-in-uploads",
        at: passOf(found),
        cause: `A request for ${uri} is passed to PHP, so whoever can upload a file can run code.`,
        mend: `Put "location ~* ^/${folder}/.*\\.php { deny all; }" before the location that passes to PHP.`,
      };
      break;
    }
  }
};

const phpUnchecked: Hazard = async function* ({ site }, route) {
  const found = site.php && await route("/sample.jpg/absent.php", "/sample.jpg");
  if (!found || found.kind !== "script" || !found.path.endsWith("/absent.php")) return;
  yield {
    check: "php-unchecked",
    at: passOf(found),
    cause:
      "A script that does not exist is passed to PHP. For /sample.jpg/absent.php, PHP falls back to the picture, " +
      "and only PHP-FPM's security.limit_extensions keeps it from running as code.",
    mend: 'Add "try_files $fastcgi_script_name =404;" to this location, if the scripts are on this machine.',
  };
};

function privateFilesIn(root: string): string[] {
  try {
    const names = Iterator.from(Deno.readDirSync(decodeUtf8(root))).take(MAX_NAMES_READ).map(({ name }) => name);
    return names.toArray().sort().flatMap((name) => {
      if (PRIVATE_FOLDERS.has(name)) return `${name}/${PRIVATE_FOLDERS.get(name)}`;
      return PRIVATE_NAME.test(name) || PHP_SOURCES.includes(name) ? encodeUtf8(name) : [];
    }).filter((name) => stat(`${root}/${name}`).kind === "file").slice(0, MAX_FILES_ROUTED);
  } catch {
    return [];
  }
}

function mendForExposed(name: string): string {
  if (PHP_SOURCES.includes(name)) return "Pass .php files to PHP-FPM here, or deny them.";
  if (name[0] === ".") return 'Add "location ~ /\\.(?!well-known/) { deny all; }" before the other regex locations.';
  return "Move it out of the root.";
}

const exposedFiles: Hazard = async function* ({ site, blocks }, route, root) {
  const folder = encodeUtf8(site.root ?? "").replace(/\/$/, "");
  const secrets = blocks.flatMap((block) => block.own("auth_basic_user_file", "ssl_certificate_key"));
  const named = secrets.map(({ args }) => args[0]).filter((path) => site.root && path.startsWith(`${folder}/`));
  const names = new Set([
    ...root ? privateFilesIn(root) : [],
    ...named.map((path) => path.slice(folder.length + 1)),
    ...site.root === "/" ? ["etc/passwd"] : [],
  ]);
  for (const name of names) {
    const found = await route(`/${name}`, `/${basename(name)}`);
    if (found?.kind !== "file" || join(dirname(found.path), basename(name)) !== `${folder}/${name}`) continue;
    const [at = found.block] = blocks.find(({ directive }) => directive === found.block)?.inForce("root", "alias") ??
      [];
    yield { check: "exposed-file", at, cause: `Anyone can download /${name}.`, mend: mendForExposed(name) };
  }
};

/** Such as php and jpg, from `\.php$` and `\.(jpe?g|png)$`. */
function extensionsIn(blocks: readonly Block[]): string[] {
  const patterns = blocks.flatMap(({ selector }) => selector?.modifier[0] === "~" ? selector.text : []);
  const words = patterns.flatMap((text) => text.replace(/\w\?|\\[a-z]/g, "").match(/(?<=[.|(:])[a-z]\w{1,7}/gi) ?? []);
  return [...new Set(words)].slice(0, MAX_EXTENSIONS);
}

const regexEscapes: Hazard = async function* ({ blocks }, route) {
  const RULES = ["allow", "deny", "auth_basic", "auth_request"];
  for (const guarded of blocks) {
    const { prefix } = guarded;
    if (!prefix || guarded.selector?.modifier !== "") continue;
    if (!guarded.guards.some((guard) => guarded.own(...RULES).includes(guard))) continue;
    const inner = new Set(guarded.all().map(({ directive }) => directive));
    // A prefix that names one file, such as /xmlrpc.php, or else a folder.
    const isFile = /\w\.\w+$/.test(prefix);
    const uris = isFile
      ? [prefix]
      : extensionsIn(blocks).map((ending) => `${prefix.replace(/\/$/, "")}/sample.${ending}`);
    for (const uri of uris) {
      const found = await route(uri, `/${basename(uri)}`);
      const winner = found && blocks.find(({ directive }) => directive === found.block);
      if (!winner || inner.has(found.block) || winner.selector?.modifier[0] !== "~") continue;
      inner.add(found.block);
      // It lets strangers in on purpose, or the request was rewritten to something else.
      if (winner.own(...RULES).length > 0 || (found.path !== "" && !found.path.endsWith(basename(uri)))) continue;
      yield {
        check: "regex-escapes-guard",
        at: guarded.directive,
        cause: `The rules of "location ${prefix}" do not hold for ${uri}, which goes to ` +
          `"location ${found.block.args.join(" ")}" instead.`,
        mend: `Write "location ${isFile ? "=" : "^~"} ${prefix}", and repeat in it what the regex location does.`,
      };
    }
  }
};

export const ROUTED_HAZARDS: readonly Hazard[] = [phpInUploads, phpUnchecked, exposedFiles, regexEscapes];
