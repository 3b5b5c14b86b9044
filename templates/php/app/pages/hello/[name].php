<?php

declare(strict_types=1);

return new class {
    public string $title = 'Hello';

    // Under `bext serve` this page is cached, for a minute or until Bext\App::invalidate('greetings').
    public string $cache_tag = 'greetings';

    public function render(array $params, array $query): string
    {
        $name = htmlspecialchars($params['name']);

        return "<h1>Hello, {$name}</h1><a href=\"/\">Back</a>";
    }
};
