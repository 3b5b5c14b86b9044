<?php

declare(strict_types=1);

namespace Bext;

/** @internal What a route has printed, and the headers that it has set. */
final class Output
{
    private const BYTE_ORDER_MARK = "\xEF\xBB\xBF";

    /** How many buffers were open before the request's own. */
    public static int $floor = 0;

    /** Takes back all that is still buffered. A file that was saved with a byte order mark prints it. */
    public static function take(): string
    {
        while (($level = ob_get_level()) > self::$floor + 1 && ob_end_flush());
        $level > self::$floor || ob_start();
        $text = (string) ob_get_contents();
        $text === '' || ob_clean();
        while (str_starts_with($text, self::BYTE_ORDER_MARK)) {
            $text = substr($text, strlen(self::BYTE_ORDER_MARK));
        }
        return $text;
    }

    /** The Content-Type that the route has set. */
    public static function type(): ?string
    {
        foreach (headers_list() as $line) {
            if (strncasecmp($line, 'content-type:', 13) === 0) {
                return ltrim(substr($line, 13));
            }
        }
        return null;
    }
}
