import { readProject } from "../../runtime/config/project.ts";
import { readNginxConfig } from "../../runtime/config/nginx_file.ts";
import { checkTree } from "../../runtime/process/check_tree.ts";
import { writeToml } from "../support/sites.ts";

async function faultOf(read) {
  try {
    await checkTree(await read());
    return "";
  } catch (error) {
    return error.message;
  }
}

/** Why a site with these further lines does not load. Empty if it does. They start on line 5. */
export function problemsOf(sandbox, lines) {
  writeToml(sandbox, `[[sites]]\ndomains = ["a.test"]\n%LISTEN%\nroot = "www"\n${lines}\n`, 8080);
  return faultOf(() => readProject({ dir: sandbox.dir }));
}

/** The same for the body of a server block. */
export function nginxProblemsOf(sandbox, body) {
  sandbox.write({ "nginx.conf": `http { server { root www; ${body} } }` });
  return faultOf(() => readNginxConfig(sandbox.path("nginx.conf")));
}
