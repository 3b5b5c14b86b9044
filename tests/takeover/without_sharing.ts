/** Runs bext's command line where `pidfd_getfd` is refused, as Docker's usual seccomp profile has it. */
import { main } from "../../runtime/cli/mod.ts";
import { libc } from "../../runtime/process/system.ts";

const [PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, FILTER_MODE] = [22, 38, 2n];
const [LOAD_NUMBER, SKIP_UNLESS_EQUAL, RETURN] = [0x20, 0x01000015, 0x06];
const [PIDFD_GETFD, EPERM, ALLOW] = [438, 0x50001, 0x7fff0000];

const filter = new Uint32Array([LOAD_NUMBER, 0, SKIP_UNLESS_EQUAL, PIDFD_GETFD, RETURN, EPERM, RETURN, ALLOW]);
const addressOf = (array) => Deno.UnsafePointer.value(Deno.UnsafePointer.of(array));
const program = new BigUint64Array([BigInt(filter.length / 2), addressOf(filter)]);
libc().prctl(PR_SET_NO_NEW_PRIVS, 1n, 0n, 0n, 0n);
if (libc().prctl(PR_SET_SECCOMP, FILTER_MODE, addressOf(program), 0n, 0n) !== 0) throw new Error("no seccomp here");

await main(Deno.args);
