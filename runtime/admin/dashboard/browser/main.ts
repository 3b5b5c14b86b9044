import { Shell } from "./shell.ts";
import { signIn } from "./sign_in.ts";
import { Stored } from "./storage.ts";

const root = document.getElementById("root") as HTMLElement;
const token = new Stored(() => sessionStorage, "bext token");

async function begin(reason?: string): Promise<void> {
  token.value ??= await signIn(root, reason);
  new Shell(root, token.value, (why) => {
    token.value = undefined;
    begin(why);
  }).start();
}

begin();
