<?php

declare(strict_types=1);

namespace Bext\Worker;

/**
 * @internal Rewrites a file so that a process can run it again and again. Every line keeps its number.
 *
 * Includes, constants and static variables go through Code. On later runs, a function or class is declared only if it
 * is missing.
 */
final class Rewriter
{
    private const CODE = '\\' . Code::class;
    private const REPLACED = ['define', 'defined', 'register_shutdown_function', 'spl_autoload_register'];
    private const OPENING = ['(', '[', '{', T_DOLLAR_OPEN_CURLY_BRACES, T_CURLY_OPEN, T_ATTRIBUTE];
    private const CLOSING = [')', ']', '}'];
    private const END = [';', T_CLOSE_TAG];

    /** False if the file can run as it is. */
    public bool $isNeeded = false;
    public bool $hasStaticProperties = false;
    /** @var list<string> Such as "function app\total". */
    public array $declared = [];

    /** @var list<\PhpToken> Without white space and comments. */
    private array $tokens;
    /** @var list<\PhpToken> */
    private array $allTokens = [];
    /** @var array<int, int> For each bracket, the other of its pair. */
    private array $partners = [];
    /** @var array<int, string> By position in the source: what goes around a token, always or on later runs. */
    private array $before = [];
    /** @var array<int, string> */
    private array $laterBefore = [];
    /** @var array<int, string> */
    private array $laterAfter = [];
    private string $namespace = '';

    public function __construct(string $source, private readonly string $file)
    {
        try {
            $this->allTokens = \PhpToken::tokenize($source, TOKEN_PARSE);
        } catch (\CompileError) {
            // Running the file itself reports the mistake.
        }
        $counts = fn (\PhpToken $token): bool => !$token->isIgnorable();
        $this->tokens = array_values(array_filter($this->allTokens, $counts));
        $this->pairBrackets();
        $this->rewriteRange(0, count($this->tokens), isClassBody: false);
    }

    public function code(bool $isForLaterRuns): string
    {
        $code = '';
        foreach ($this->allTokens as $token) {
            $text = ($this->before[$token->pos] ?? '') . $token->text;
            $code .= $isForLaterRuns
                ? ($this->laterBefore[$token->pos] ?? '') . $text . ($this->laterAfter[$token->pos] ?? '')
                : $text;
        }
        return $code;
    }

    /** @param string|int|list<string|int> $kinds Token ids, or punctuation. Text in a string or in HTML is neither. */
    private function is(int $at, string|int|array $kinds): bool
    {
        $ids = array_map(fn (string|int $kind): int => is_string($kind) ? ord($kind) : $kind, (array) $kinds);
        return isset($this->tokens[$at]) && $this->tokens[$at]->is($ids);
    }

    private function pairBrackets(): void
    {
        $open = [];
        foreach (array_keys($this->tokens) as $at) {
            if ($this->is($at, self::OPENING)) {
                $open[] = $at;
            } elseif ($this->is($at, self::CLOSING)) {
                $this->partners[$this->partners[$at] = array_pop($open)] = $at;
            }
        }
    }

    /** The next such token that is not inside brackets. */
    private function find(int $at, string|int|array $kinds): int
    {
        while ($at < count($this->tokens) && !$this->is($at, $kinds)) {
            $at = max($at, $this->partners[$at] ?? $at) + 1;
        }
        return $at;
    }

    private function rewriteRange(int $from, int $to, bool $isClassBody): void
    {
        $classBodies = [];
        for ($at = $from; $at < $to; $at++) {
            if ($this->is($at, '{')) {
                $this->rewriteRange($at + 1, $this->partners[$at], isset($classBodies[$at]));
                $at = $this->partners[$at];
            } elseif ($this->is($at, [T_CLASS, T_INTERFACE, T_TRAIT, T_ENUM])) {
                $classBodies[$this->find($at, '{')] = true;
                $this->is($at + 1, T_STRING) && $this->guard($at, $at + 1);
            } elseif ($this->is($at, [T_FILE, T_DIR])) {
                $this->tokens[$at]->text = var_export($this->is($at, T_DIR) ? dirname($this->file) : $this->file, true);
            } elseif (!$isClassBody) {
                $this->rewriteStatement($at);
            } elseif ($this->isStaticProperty($at)) {
                $this->isNeeded = $this->hasStaticProperties = true;
            }
        }
    }

    private function rewriteStatement(int $at): void
    {
        $token = $this->tokens[$at];
        if ($token->is(T_NAMESPACE)) {
            $this->namespace = $this->is($at + 1, '{') ? '' : $this->tokens[$at + 1]->text . '\\';
        } elseif ($token->is(T_FUNCTION)) {
            $name = $this->tokens[$at + 1]->text === '&' ? $at + 2 : $at + 1;
            $this->is($name, T_STRING) && $this->is($name + 1, '(') && $this->guard($at, $name);
        } elseif ($token->is([T_REQUIRE, T_REQUIRE_ONCE, T_INCLUDE, T_INCLUDE_ONCE])) {
            $this->rewriteInclude($at);
        } elseif ($token->is(T_STATIC) && $this->is($at + 1, T_VARIABLE)) {
            $this->watchStatics($at);
        } elseif ($token->is(T_CONST) && $this->is($at + 2, '=')) {
            $this->rewriteConstants($at);
        } elseif ($this->isReplacedCall($at)) {
            $token->text = self::CODE . '::' . ltrim($token->text, '\\');
            $this->isNeeded = true;
        }
    }

    private function isStaticProperty(int $at): bool
    {
        return $this->is($at, T_STATIC) && $this->is($this->find($at, [T_VARIABLE, T_FUNCTION, '{', ';']), T_VARIABLE);
    }

    private function isReplacedCall(int $at): bool
    {
        return in_array(strtolower(ltrim($this->tokens[$at]->text, '\\')), self::REPLACED, true)
            && $this->is($at, [T_STRING, T_NAME_FULLY_QUALIFIED]) && $this->is($at + 1, '(')
            && !$this->is($at - 1, [T_FUNCTION, T_NEW, T_DOUBLE_COLON, T_OBJECT_OPERATOR, T_NULLSAFE_OBJECT_OPERATOR]);
    }

    private function guard(int $keyword, int $nameAt): void
    {
        $name = $this->namespace . $this->tokens[$nameAt]->text;
        $kind = strtolower($this->tokens[$keyword]->text);
        $this->declared[] = ($kind === 'function' ? 'function ' : 'class ') . strtolower($name);
        $this->isNeeded = true;
        for ($start = $keyword;;) {
            if ($this->is($start - 1, [T_ABSTRACT, T_FINAL, T_READONLY])) {
                $start--;
            } elseif ($this->is($start - 1, ']')) {
                $start = $this->partners[$start - 1];
            } else {
                break;
            }
        }
        $args = var_export($name, true) . ($kind === 'function' ? '' : ', false');
        $this->laterBefore[$this->tokens[$start]->pos] = "if (!\\{$kind}_exists($args)) { ";
        $this->laterAfter[$this->tokens[$this->partners[$this->find($nameAt, '{')]]->pos] = ' }';
    }

    private function rewriteInclude(int $at): void
    {
        $token = $this->tokens[$at];
        $once = var_export($token->is([T_REQUIRE_ONCE, T_INCLUDE_ONCE]), true);
        $folder = var_export(dirname($this->file), true);
        $token->text = str_ireplace('_once', '', $token->text) . ' ' . self::CODE . "::included($folder, $once, ";
        // Nothing binds more loosely than an include, so its operand runs to the end of the enclosing expression.
        $stops = [...self::END, ...self::CLOSING, ',', '?', ':', T_AS, T_DOUBLE_ARROW];
        for ($end = $this->find($at + 1, $stops), $open = 0; $this->is($end, $open > 0 ? ['?', ':'] : '?');) {
            $open += $this->is($end, '?') ? 1 : -1;
            $end = $this->find($end + 1, $stops);
        }
        $this->insertBefore($end, ')');
    }

    private function watchStatics(int $at): void
    {
        $end = $this->find($at, self::END);
        for (; $at < $end; $at = $this->find($at + 1, [',', ...self::END])) {
            $variable = $this->tokens[$at + 1];
            $place = var_export("$this->file:$variable->pos", true);
            $this->insertBefore($end, '; ' . self::CODE . "::watchStatic($place, $variable->text)");
        }
    }

    /** Turns `const A = 1, B = 2;` into calls. */
    private function rewriteConstants(int $at): void
    {
        $end = $this->find($at, self::END);
        for ($separator = ''; $at < $end; $at = $this->find($at + 1, [',', ...self::END]), $separator = '); ') {
            $this->tokens[$at]->text = $separator . self::CODE . '::define(';
            $this->tokens[$at + 1]->text = var_export($this->namespace . $this->tokens[$at + 1]->text, true);
            $this->tokens[$at + 2]->text = ',';
        }
        $this->insertBefore($end, ')');
    }

    private function insertBefore(int $at, string $code): void
    {
        $position = $this->tokens[$at]->pos;
        $this->before[$position] = ($this->before[$position] ?? '') . $code;
        $this->isNeeded = true;
    }
}
