<?php

declare(strict_types=1);

namespace Bext;

/** The framework's public face. A service has done its work when it returns, and throws if bext refuses the call. */
final class App
{
    private static ?Engine $engine = null;

    /** Serves the routes in $appFolder. It is the last line of a worker script. */
    public static function run(?string $appFolder = null): never
    {
        $routed = self::engine()->settings->dir . '/app';
        if ($appFolder !== null && realpath($appFolder) !== realpath($routed)) {
            throw new \InvalidArgumentException("Bext\\App::run() was given $appFolder, but bext routes $routed");
        }
        self::engine()->serve();
    }

    /**
     * Clears the pages that carry any of these tags. "products" also covers "products:detail".
     *
     * @param string|list<string> $tag
     */
    public static function invalidate(string|array $tag): void
    {
        self::call('invalidate', is_array($tag) ? array_values($tag) : $tag);
    }

    /** Clears the page at this path, for every host and query. */
    public static function invalidatePath(string $path): void
    {
        self::call('invalidatePath', $path);
    }

    /** Sends $data, as JSON, to the browsers that listen to $topic. */
    public static function publish(string $topic, mixed $data): void
    {
        self::call('publish', $topic, $data);
    }

    /** Runs $task, a route's path or a built-in such as "cache::gc", whenever $cron says. */
    public static function schedule(string $name, string $cron, string $task, ?string $timezone = null): void
    {
        self::call('schedule', $name, $cron, $task, (object) array_filter(['timezone' => $timezone]));
    }

    /** Removes the schedule of this name, if there is one. */
    public static function unschedule(string $name): void
    {
        self::call('unschedule', $name);
    }

    /** @internal */
    public static function attach(Engine $engine): void
    {
        self::$engine = $engine;
    }

    /** @internal */
    public static function engine(): Engine
    {
        return self::$engine ?? throw new \LogicException('Bext\App works only in routes that bext serves');
    }

    private static function call(string $service, mixed ...$args): void
    {
        $reply = Json::decode(self::engine()->ask(Json::encode(['service' => $service, 'args' => $args])));
        if (isset($reply['error'])) {
            throw new \RuntimeException($reply['error']);
        }
    }
}
