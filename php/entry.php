<?php

// What bext runs, on every engine. The app's worker script is required here so that its variables are global.

declare(strict_types=1);

require __DIR__ . '/bext.php';

Bext\App::attach(PHP_SAPI === 'cli' ? new Bext\Worker\WorkerEngine($argv) : new Bext\SapiEngine());

try {
    require Bext\App::engine()->settings->workerScript ?? __DIR__ . '/worker.php';
    throw new LogicException('the worker script ended without calling Bext\App::run()');
} catch (Throwable $error) {
    Bext\App::engine()->fail($error);
}
