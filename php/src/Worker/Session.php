<?php

declare(strict_types=1);

namespace Bext\Worker;

/** @internal PHP's sessions work on the command line, but it drops their headers and remembers their id. */
final class Session
{
    public static function finish(): void
    {
        if (function_exists('session_id') && session_id() !== '') {
            isset($_SESSION) && self::addHeaders();
            session_write_close();
            // Only destroying a session makes PHP look at the next request's cookie, so an empty one is sacrificed.
            session_id('');
            session_start() && session_destroy();
            BootState::$mayHaveChangedSettings = true;
        }
        unset($_SESSION);
    }

    public static function abandon(): void
    {
        function_exists('session_abort') && session_abort();
    }

    private static function addHeaders(): void
    {
        if (ini_get('session.use_cookies') && session_id() !== ($_COOKIE[session_name()] ?? null)) {
            $options = session_get_cookie_params();
            $options['expires'] = $options['lifetime'] ? time() + $options['lifetime'] : 0;
            unset($options['lifetime'], $options['partitioned']);
            setcookie(session_name(), session_id(), $options);
        }
        if (session_cache_limiter() === 'nocache' && !preg_grep('/^cache-control:/i', Response::$headers)) {
            header('Cache-Control: no-store, no-cache, must-revalidate');
        }
    }
}
