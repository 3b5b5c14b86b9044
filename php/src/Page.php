<?php

declare(strict_types=1);

namespace Bext;

/** @internal Runs a file of app/pages, and a layout. */
final class Page
{
    /** @param array{file: string, params: array<string, string>, isAnonymous?: bool} $task */
    public static function answer(Engine $engine, array $task): void
    {
        $page = $engine->evaluate($task['file']);
        $engine->onRouteLoaded();
        is_object($page) && self::refuseHiddenSettings($page, $task['file']);
        if (!empty($task['isAnonymous']) && (self::metaOf($page)['revalidate'] ?? null) === 0) {
            $engine->report['wantsVisitor'] = true;
            return;
        }
        $content = match (true) {
            $page instanceof \Closure => $page($task['params'], $_GET),
            is_object($page) && method_exists($page, 'render') => $page->render($task['params'], $_GET),
            // A file without `return` gives 1.
            default => $page === 1 ? null : $page,
        };
        $html = self::markup($content, $task['file']);

        // Read after the render, which may have set a title or tags.
        $meta = self::metaOf($page);
        $engine->report['meta'] = (object) $meta;
        $name = $meta['layout'] ?? 'default';
        if (self::takesLayout()) {
            $layout = is_string($name) ? $engine->settings->layouts[$name] ?? null : null;
            $engine->report['needsLayout'] = $layout === null;
            $html = $layout === null ? $html : self::wrap($engine, $layout, $html, $meta);
        }
        echo $html;
    }

    /** Wraps a TypeScript page, which comes as the request's body. */
    public static function answerWithLayout(Engine $engine, string $file): void
    {
        ['html' => $html, 'meta' => $meta] = Json::decode((string) file_get_contents('php://input'));
        $_SERVER['REQUEST_METHOD'] = 'GET';
        echo self::wrap($engine, $file, $html, $meta);
    }

    /** @param array<string, mixed> $meta */
    private static function wrap(Engine $engine, string $file, string $html, array $meta): string
    {
        $layout = $engine->evaluate($file);
        if (!is_callable($layout)) {
            throw new \LogicException("$file must return a function (string \$html, array \$meta)");
        }
        return self::markup($layout($html, $meta), $file);
    }

    /** Unseen, they would leave the page cached against its author's wish. */
    private static function refuseHiddenSettings(object $page, string $file): void
    {
        foreach (['revalidate', 'cache_tag'] as $name) {
            $property = property_exists($page, $name) ? new \ReflectionProperty($page, $name) : null;
            if ($property !== null && (!$property->isPublic() || $property->isStatic())) {
                throw new \LogicException("$file: \$$name must be public, and not static");
            }
        }
    }

    /** @return array<string, mixed> */
    private static function metaOf(mixed $page): array
    {
        return is_object($page) ? get_object_vars($page) : [];
    }

    /** What was printed, followed by what was returned. */
    private static function markup(mixed $content, string $file): string
    {
        if ($content !== null && !is_string($content) && !$content instanceof \Stringable) {
            $type = get_debug_type($content);
            throw new \LogicException("$file gave $type; return HTML, a function or an object with render()");
        }
        return Output::take() . $content;
    }

    private static function takesLayout(): bool
    {
        return intdiv((int) http_response_code(), 100) !== 3
            && stripos(Output::type() ?? 'text/html', 'text/html') === 0;
    }
}
