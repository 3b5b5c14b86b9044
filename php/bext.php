<?php

// Makes the framework's classes available without Composer.

declare(strict_types=1);

spl_autoload_register(static function (string $class): void {
    $file = __DIR__ . '/src/' . strtr(substr($class, strlen('Bext\\')), '\\', '/') . '.php';
    if (str_starts_with($class, 'Bext\\') && is_file($file)) {
        require $file;
    }
}, prepend: true);
