<?php

declare(strict_types=1);

return new class {
    public function GET(array $params, array $query): array
    {
        return ['hello' => $query['name'] ?? 'world'];
    }
};
