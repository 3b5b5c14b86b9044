<?php

// Runs once in each PHP worker. Set up here what every request needs.

declare(strict_types=1);

require __DIR__ . '/vendor/bext/bext.php';

Bext\App::run(__DIR__ . '/app');
