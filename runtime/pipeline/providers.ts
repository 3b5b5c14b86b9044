/** Asks the modules what they do in a block. This runs for every phase of every block, so it is kept lean. */
import { type Load, perSettings } from "./load.ts";
import type { AnyModule, Phases } from "./module.ts";
import type { Scope } from "./scope.ts";

type Phase = keyof Phases<never>;
type HandlerOf<P extends Phase> = Exclude<ReturnType<NonNullable<Phases<never>[P]>>, undefined | false>;

interface Provider {
  module: AnyModule;
  provide(settings: never, scope: Scope): unknown;
}

function providersByPhase(): Partial<Record<Phase, Provider[]>> {
  return {};
}

/** A provider that takes only the settings is asked once for all the blocks that share them. */
function providersOf(load: Load, phase: Phase): Provider[] {
  return load.shared(providersByPhase)[phase] ??= load.registry.modules.flatMap((module) => {
    const provide: Provider["provide"] | undefined = module[phase];
    if (!provide) return [];
    return { module, provide: provide.length > 1 ? provide : perSettings(provide as (settings: never) => unknown) };
  });
}

/** `onEach` is told which module each handler is from. */
export function handlersOf<P extends Phase>(
  scope: Scope,
  phase: P,
  onEach?: (handler: HandlerOf<P>, module: AnyModule) => void,
): HandlerOf<P>[] {
  const { load } = scope;
  const handlers: HandlerOf<P>[] = [];
  for (const { module, provide } of providersOf(load, phase)) {
    const provided = load.attempt(scope.directive, () => provide(scope.settings(module), scope));
    if (!provided) continue;
    const handler = (load.host.trace?.watchHandler(provided, module, phase, scope) ?? provided) as HandlerOf<P>;
    handlers.push(handler);
    onEach?.(handler, module);
  }
  return handlers;
}
