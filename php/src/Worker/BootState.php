<?php

declare(strict_types=1);

namespace Bext\Worker;

/** @internal The process as it was when the app had booted, to go back to after each request. */
final class BootState
{
    private const MAX_STACKED_HANDLERS = 32;
    private const SET_BY_EACH_REQUEST = [
        '_GET' => 1, '_POST' => 1, '_COOKIE' => 1, '_FILES' => 1, '_SERVER' => 1, '_REQUEST' => 1,
    ];

    /** Whether code has run that may alter what is slow to compare. */
    public static bool $mayHaveChangedSettings = false;

    /** @var array<string, mixed> */
    private readonly array $globals;
    /** @var array<string, ?string> */
    private readonly array $ini;
    /** @var array<string, string> */
    private readonly array $environment;
    private readonly mixed $errorHandler;
    private readonly int $errorReporting;
    private readonly string $timeZone;
    private readonly string $locale;
    private readonly string $folder;
    private readonly int $umask;

    public function __construct()
    {
        $globals = ['_ENV' => $_ENV];
        foreach ($GLOBALS as $name => $value) {
            $globals[$name] = $value;
        }
        $this->globals = array_diff_key($globals, self::SET_BY_EACH_REQUEST);
        $this->ini = ini_get_all(null, false);
        $this->environment = getenv();
        $this->errorHandler = self::currentErrorHandler();
        $this->errorReporting = error_reporting();
        $this->timeZone = date_default_timezone_get();
        $this->locale = (string) setlocale(LC_ALL, '0');
        $this->folder = (string) getcwd();
        $this->umask = umask();
    }

    /** False if that cannot be done. */
    public function restore(): bool
    {
        foreach (array_diff_key($GLOBALS, $this->globals, self::SET_BY_EACH_REQUEST) as $name => $_) {
            unset($GLOBALS[$name]);
        }
        foreach ($this->globals as $name => $value) {
            $GLOBALS[$name] = $value;
        }
        if (self::$mayHaveChangedSettings) {
            $this->restoreSettings();
        }
        error_reporting($this->errorReporting);
        date_default_timezone_get() === $this->timeZone || date_default_timezone_set($this->timeZone);
        error_clear_last();
        clearstatcache();
        for ($popped = 0; self::currentErrorHandler() !== $this->errorHandler; $popped++) {
            if ($popped === self::MAX_STACKED_HANDLERS) {
                return false;
            }
            restore_error_handler();
        }
        return true;
    }

    private function restoreSettings(): void
    {
        self::$mayHaveChangedSettings = false;
        foreach (array_diff_assoc(ini_get_all(null, false), $this->ini) as $name => $_) {
            isset($this->ini[$name]) ? ini_set($name, $this->ini[$name]) : ini_restore($name);
        }
        $environment = getenv();
        $removed = array_diff_key($this->environment, $environment);
        foreach (array_diff_assoc($environment, $this->environment) + $removed as $name => $_) {
            putenv(isset($this->environment[$name]) ? "$name={$this->environment[$name]}" : (string) $name);
        }
        setlocale(LC_ALL, $this->locale);
        chdir($this->folder);
        umask($this->umask);
        set_time_limit(0);
        mt_srand();
    }

    private static function currentErrorHandler(): mixed
    {
        $handler = set_error_handler(null);
        restore_error_handler();
        return $handler;
    }
}
