<?php

// The worker script of an app that has none of its own.

declare(strict_types=1);

if (is_file(Bext\App::engine()->settings->dir . '/vendor/autoload.php')) {
    require Bext\App::engine()->settings->dir . '/vendor/autoload.php';
}

Bext\App::run();
