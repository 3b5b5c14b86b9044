<?php

declare(strict_types=1);

namespace Shop;

const MAX_PIECES = 24;
const PIECES_IN_A_BOX = 4;

/** Prices are in cents, for each box. */
const ZONES = [
    ['zone' => 'At home', 'days' => 2, 'price' => 490],
    ['zone' => 'Rest of Europe', 'days' => 5, 'price' => 1190],
    ['zone' => 'Everywhere else', 'days' => 12, 'price' => 2690],
];

/**
 * Null unless the query asks for a number that can be sent.
 *
 * @param array<string, mixed> $query
 */
function pieces_in(array $query): ?int
{
    $range = ['min_range' => 1, 'max_range' => MAX_PIECES];
    return filter_var($query['pieces'] ?? 1, FILTER_VALIDATE_INT, ['options' => $range]) ?: null;
}

/** @return list<array{zone: string, days: int, price: int}> */
function quotes_for(int $pieces): array
{
    $boxes = (int) ceil($pieces / PIECES_IN_A_BOX);
    return array_map(fn (array $zone): array => [...$zone, 'price' => $boxes * $zone['price']], ZONES);
}
