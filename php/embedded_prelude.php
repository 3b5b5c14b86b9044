<?php

// Runs before every script on the embedded PHP, to make it more like PHP-FPM.

declare(strict_types=1);

require __DIR__ . '/src/request_headers.php';

if (($_SERVER['HTTPS'] ?? '') === 'off') {
    unset($_SERVER['HTTPS']);
}
