<?php

declare(strict_types=1);

require_once __DIR__ . '/../lib/delivery.php';

return new class {
    public function GET(array $params, array $query): array
    {
        $pieces = Shop\pieces_in($query);
        return $pieces === null
            ? ['error' => 'Ask for 1 to ' . Shop\MAX_PIECES . ' pieces.', 'status' => 422]
            : ['pieces' => $pieces, 'quotes' => Shop\quotes_for($pieces)];
    }
};
