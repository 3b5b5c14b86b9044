<?php

declare(strict_types=1);

namespace Bext\Worker;

use Bext\App;

/**
 * @internal Lets one process run the app's files for request after request, as if each time were the first.
 *
 * A file that needs it runs from a copy that Rewriter has made, and the public methods here are what such copies call.
 */
final class Code
{
    /** Where the copies go. */
    public static string $folder;
    /** Whether the request has so far done nothing that would be wrong to do twice. */
    public static bool $mayStartOver = true;

    /** @var array<string, Script> By real path. */
    private static array $scripts = [];
    /** @var array<string, string> Which file first declared each function, class and constant. */
    private static array $owners = [];
    /** @var array<string, true> The files that this request has run. */
    private static array $ran = [];
    /** @var array<string, true> The constants that this request has defined. */
    private static array $defined = [];
    /** @var array<string, array{mixed, mixed}> A reference to each static variable in use, and its first value. */
    private static array $statics = [];
    /** @var list<\ReflectionProperty> */
    private static array $staticProperties = [];
    private static bool $hasStaticProperties = false;
    private static int $classesSeen = 0;
    /** @var list<callable> */
    private static array $shutdownFunctions = [];
    /** @var list<callable> */
    private static array $autoloaders = [];

    /** The path that runs $file, whose own path is real. */
    public static function pathOf(string $file): string
    {
        $script = self::$scripts[$file] ??= new Script($file, self::$folder);
        foreach ($script->hasRun ? [] : $script->declared as $name) {
            $owner = self::$owners[$name] ??= $file;
            if ($owner !== $file && !isset(self::$ran[$owner])) {
                self::conflict("$file and $owner both declare $name");
            }
        }
        self::$ran[$file] = true;
        self::$hasStaticProperties = self::$hasStaticProperties || $script->hasStaticProperties;
        BootState::$mayHaveChangedSettings = BootState::$mayHaveChangedSettings || $script->changesSettings;
        return $script->nextPath();
    }

    /** Stands between `require` or `include` and its operand. */
    public static function included(string $fromFolder, bool $once, string|\Stringable $operand): string
    {
        $path = (string) $operand;
        $isSearched = !preg_match('~^(/|\.\.?/|\w+://)~', $path);
        $file = $isSearched ? stream_resolve_include_path($path) ?: realpath("$fromFolder/$path") : realpath($path);
        if ($file === false || !is_file($file)) {
            return $path;
        }
        // Packages, and what the worker script has loaded, stay loaded.
        $staysLoaded = !isset(self::$scripts[$file])
            && (self::isInPackage($file) || in_array($file, get_included_files(), true));
        if ($once && ($staysLoaded ? in_array($file, get_included_files(), true) : isset(self::$ran[$file]))) {
            return __DIR__ . '/already_included.php';
        }
        return $staysLoaded ? $file : self::pathOf($file);
    }

    public static function define(string $constant_name, mixed $value): bool
    {
        $name = ltrim($constant_name, '\\');
        $isFromEarlier = isset(self::$owners["const $name"]) && !isset(self::$defined[$name]);
        self::$defined[$name] = true;
        if ($isFromEarlier) {
            return constant($name) === $value || self::conflict("the constant $name had another value");
        }
        return define($name, $value) && self::$owners["const $name"] = 'a request';
    }

    public static function defined(string $constant_name): bool
    {
        $name = ltrim($constant_name, '\\');
        return isset(self::$owners["const $name"]) ? isset(self::$defined[$name]) : defined($name);
    }

    public static function register_shutdown_function(callable $callback, mixed ...$args): void
    {
        self::$shutdownFunctions[] = fn (): mixed => $callback(...$args);
    }

    public static function spl_autoload_register(
        ?callable $callback = null,
        bool $throw = true,
        bool $prepend = false,
    ): bool {
        return spl_autoload_register(self::$autoloaders[] = $callback ?? 'spl_autoload', $throw, $prepend);
    }

    /** Follows each `static $variable`. */
    public static function watchStatic(string $place, mixed &$variable): void
    {
        self::$statics[$place] ??= [&$variable, $variable];
    }

    public static function runShutdownFunctions(): void
    {
        while ($function = array_shift(self::$shutdownFunctions)) {
            $function();
        }
    }

    /** False if something of the request cannot be undone. */
    public static function forgetRequest(): bool
    {
        foreach (self::$statics as $static) {
            $static[0] = $static[1];
        }
        foreach (self::$autoloaders as $autoloader) {
            spl_autoload_unregister($autoloader);
        }
        self::$ran = self::$defined = self::$statics = self::$autoloaders = self::$shutdownFunctions = [];
        self::$mayStartOver = true;
        return !self::$hasStaticProperties || self::resetStaticProperties();
    }

    private static function isInPackage(string $file): bool
    {
        $packages = realpath(App::engine()->settings->dir . '/vendor');
        return $packages !== false && str_starts_with($file, "$packages/");
    }

    private static function resetStaticProperties(): bool
    {
        $classes = get_declared_classes();
        if (count($classes) !== self::$classesSeen) {
            self::$classesSeen = count($classes);
            self::$staticProperties = array_merge(...array_map(self::staticPropertiesOf(...), $classes));
        }
        foreach (self::$staticProperties as $property) {
            if ($property->hasDefaultValue()) {
                $property->setValue(null, $property->getDefaultValue());
            } elseif ($property->isInitialized()) {
                return false;
            }
        }
        return true;
    }

    /** @return list<\ReflectionProperty> */
    private static function staticPropertiesOf(string $name): array
    {
        $class = new \ReflectionClass($name);
        $isTheApps = str_starts_with((string) $class->getFileName(), self::$folder);
        return array_values(array_filter(
            $isTheApps ? $class->getProperties(\ReflectionProperty::IS_STATIC) : [],
            fn (\ReflectionProperty $property): bool => $property->class === $name,
        ));
    }

    /** An earlier request has declared a name that this one needs, and only a new process can forget it. */
    private static function conflict(string $problem): never
    {
        $engine = App::engine();
        if (self::$mayStartOver && $engine instanceof WorkerEngine) {
            $engine->startOver();
        }
        $engine->report['error'] = "Error: $problem, in different requests to one worker; rename one";
        exit;
    }
}
