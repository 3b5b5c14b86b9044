<?php

/**
 * Plugin Name: bext cache
 * Description: Tags each page with what it shows, and tells bext which pages a change has outdated.
 * Version: 1
 * Requires PHP: 7.4
 */

declare(strict_types=1);

namespace Bext\WordPress;

use WP_Comment_Query;
use WP_Post;
use WP_Query;
use WP_Term;

defined('ABSPATH') || exit;

/** It covers every tag that starts with "wp:". */
const EVERYTHING = 'wp';
/** For a page of which it is not known what it shows. Every change clears it. */
const UNKNOWN = 'wp:unknown';
/** A web server between PHP and bext may refuse a longer header. */
const MAX_HEADER_BYTES = 6000;

/** Hooks take whatever other plugins pass, so their arguments have no types. The first goes back unchanged. */
function watch(array $hooks, callable $listener): void
{
    foreach ($hooks as $hook) {
        add_filter($hook, static function (...$args) use ($listener) {
            $listener(...$args);
            return $args[0] ?? null;
        }, PHP_INT_MAX, 4);
    }
}

/** Tags the page that is being rendered. */
final class Page
{
    private const BUFFER_BYTES = 1 << 20;
    private const PROVISIONAL = 'Cache-Tag: ' . UNKNOWN;

    private array $tags = [];

    public function start(): void
    {
        if (headers_sent()) {
            return;
        }
        header(self::PROVISIONAL, false);
        // The tags are known only once the theme has run, so the headers must wait.
        add_action('template_redirect', static fn (): bool => ob_start(null, self::BUFFER_BYTES), PHP_INT_MIN);
        // WordPress flushes at priority 1.
        add_action('shutdown', fn () => $this->finish(), 0);
        watch(['the_post'], fn ($post) => $this->showsPost($post, 'body'));
        watch(['post_password_required', 'get_post_metadata'], fn ($_, $post = 0) => $this->showsPost($post, 'body'));
        watch(['the_title', 'post_link', 'page_link', 'post_type_link'], fn ($_, $post = 0) => $this->showsPost($post, 'link'));
        watch(['pre_get_posts'], fn (WP_Query $query) => $this->runsQuery($query));
        watch(['get_pages'], fn () => $this->add('wp:list:page'));
        watch(
            ['get_previous_post_where', 'get_next_post_where', 'getarchives_where', 'get_calendar',
                'wp_list_categories', 'wp_dropdown_cats', 'wp_tag_cloud'],
            fn () => $this->add('wp:list:any')
        );
        watch(['pre_get_comments'], function (WP_Comment_Query $query): void {
            $post = $query->query_vars['post_id'] ?? 0;
            $post ? $this->showsPost($post, 'body') : $this->add('wp:comments');
        });
    }

    private function add(string $tag): void
    {
        $this->tags[$tag] = true;
    }

    private function showsPost($post, string $part): void
    {
        $post = is_numeric($post) && $post > 0 ? get_post((int) $post) : $post;
        if ($post instanceof WP_Post && is_post_type_viewable($post->post_type)) {
            $this->add("wp:post:$post->ID:$part");
        }
    }

    private function runsQuery(WP_Query $query): void
    {
        if ($query->is_main_query()) {
            return;
        }
        foreach (array_filter((array) ($query->get('post_type') ?: 'any'), 'is_string') as $type) {
            if ($type === 'any' || is_post_type_viewable($type)) {
                $this->add("wp:list:$type");
            }
        }
    }

    private function addMainQuery(WP_Query $query): void
    {
        $subject = $query->get_queried_object();
        foreach ([...array_values($query->posts ?? []), $subject] as $post) {
            $this->showsPost($post, 'body');
        }
        $asked = $query->tax_query->queries ?? [];
        $terms = array_unique(array_merge([], ...array_map(fn ($terms): array => (array) $terms, array_column($asked, 'terms'))));
        if ($query->is_comment_feed() && !$query->is_singular()) {
            $this->add('wp:comments');
        }
        if ($subject instanceof WP_Term && count($terms) === 1) {
            $this->add("wp:term:$subject->term_id");
        } elseif (!$query->is_singular() || get_query_var('sitemap')) {
            $this->add('wp:archives');
        }
    }

    private function finish(): void
    {
        if (headers_sent() || !did_action('template_redirect')) {
            return;
        }
        if (is_user_logged_in() || (defined('DONOTCACHEPAGE') && DONOTCACHEPAGE) || error_is_fatal()) {
            header('X-Accel-Expires: 0');
        }
        $this->addMainQuery($GLOBALS['wp_the_query']);
        $line = 'Cache-Tag: ' . implode(',', [EVERYTHING, ...array_keys($this->tags)]);
        if (http_response_code() === 200 && strlen($line) <= MAX_HEADER_BYTES) {
            replace_header(self::PROVISIONAL, $line);
        }
    }
}

/** PHP can leave the status at 200 for a page that broke off. */
function error_is_fatal(): bool
{
    return ((error_get_last()['type'] ?? 0) & (E_ERROR | E_PARSE | E_COMPILE_ERROR | E_USER_ERROR)) !== 0;
}

/** Gets invalidations to bext: in this answer's headers, or else in those of a request that the site makes to itself. */
final class Courier
{
    private const ACTION = 'bext_invalidate';
    /** An option that is set when neither way worked. */
    private const OWED = 'bext_cache_owed';
    private const MAX_AGE_SECONDS = 300;

    private array $inHeader = [];
    private array $late = [];
    private bool $willFinish = false;

    public function start(): void
    {
        add_action('wp_ajax_nopriv_' . self::ACTION, fn () => $this->receive());
        add_action('wp_loaded', function (): void {
            if (self::canSetHeaders() && get_option(self::OWED) && delete_option(self::OWED)) {
                $this->send(EVERYTHING);
            }
        });
    }

    public function send(string ...$tags): void
    {
        $tags = array_fill_keys([UNKNOWN, ...$tags], true);
        if (self::canSetHeaders()) {
            $sent = $this->inHeader ? 'Bext-Invalidate: ' . self::listOf($this->inHeader) : '';
            $this->inHeader += $tags;
            replace_header($sent, 'Bext-Invalidate: ' . self::listOf($this->inHeader));
        } else {
            $this->late += $tags;
        }
        if (!$this->willFinish) {
            $this->willFinish = true;
            ignore_user_abort(true);
            // Registered from within shutdown, it comes after all that plugins do there.
            register_shutdown_function('register_shutdown_function', fn () => $this->finish());
        }
    }

    private static function canSetHeaders(): bool
    {
        return PHP_SAPI !== 'cli' && !headers_sent();
    }

    private static function listOf(array $tags): string
    {
        $list = implode(',', array_keys($tags));
        return strlen($list) > MAX_HEADER_BYTES ? EVERYTHING : $list;
    }

    private static function signature(string $tags, int $time): string
    {
        return hash_hmac('sha256', self::ACTION . " $time $tags", wp_salt('nonce'));
    }

    private function finish(): void
    {
        flush();
        // If the client has left, bext never read the headers.
        $tags = self::listOf($this->late + (connection_aborted() ? $this->inHeader : []));
        if ($tags === '' || wp_installing()) {
            return;
        }
        $time = time();
        $answer = wp_remote_post(apply_filters('bext_cache_loopback_url', admin_url('admin-ajax.php')), [
            'body' => ['action' => self::ACTION, 'tags' => $tags, 'time' => $time, 'signature' => self::signature($tags, $time)],
            'sslverify' => apply_filters('https_local_ssl_verify', false),
            'timeout' => 10,
        ]);
        if (wp_remote_retrieve_header($answer, 'x-bext-invalidated') !== '1') {
            update_option(self::OWED, '1');
        }
    }

    private function receive(): void
    {
        [$tags, $time, $signature] = array_map(
            static fn (string $name): string => is_string($_POST[$name] ?? null) ? wp_unslash($_POST[$name]) : '',
            ['tags', 'time', 'signature']
        );
        if (abs(time() - (int) $time) > self::MAX_AGE_SECONDS || !hash_equals(self::signature($tags, (int) $time), $signature)) {
            wp_die('', '', ['response' => 403]);
        }
        header("Bext-Invalidate: $tags", false);
        header('X-Bext-Invalidated: 1');
        wp_die();
    }
}

/** Other plugins' headers of the same name stay. */
function replace_header(string $old, string $new): void
{
    $name = strstr($new, ':', true);
    $others = array_diff(preg_grep("/^$name:/i", headers_list()), [$old]);
    header($new);
    foreach ($others as $other) {
        header($other, false);
    }
}

/** Works out which tags a change outdates. */
final class Changes
{
    /** What links to a post, and its place in lists, depend on. */
    private const LISTED_FIELDS = ['post_title', 'post_name', 'post_date', 'post_parent', 'post_author', 'post_password', 'menu_order'];
    private const UNSEEN_META = '/^_(edit_|pingme|encloseme|oembed_|wp_old_|wp_trash_)/';
    private const UNSEEN_TYPES = ['oembed_cache', 'customize_changeset', 'user_request', 'scheduled-action', 'shop_coupon', 'edd_payment', 'edd_log'];
    private const SHOWN_OPTIONS = '/^(theme_mods_|widget_|(blog|page|posts|comments?|show|rss|site)_|(blogname|blogdescription|home|siteurl'
        . '|sidebars_widgets|sticky_posts|active_plugins|permalink_structure|(category|tag)_base|(date|time)_format'
        . '|timezone_string|gmt_offset|WPLANG)$)/';

    private Courier $courier;

    public function __construct(Courier $courier)
    {
        $this->courier = $courier;
    }

    public function start(): void
    {
        watch(['transition_post_status'], function ($new, $old, WP_Post $post): void {
            if (is_public($new) || is_public($old)) {
                $this->postChanged($post, $new !== $old);
            }
        });
        watch(['post_updated'], function ($_, WP_Post $after, WP_Post $before): void {
            $differs = static fn (string $field): bool => $after->$field !== $before->$field;
            if (is_public($before->post_status) && array_filter(self::LISTED_FIELDS, $differs)) {
                $this->postChanged($after, true);
            }
        });
        watch(['before_delete_post'], fn ($id) => is_public(get_post_status($id)) && $this->postChanged(get_post($id), true));
        watch(['add_attachment', 'edit_attachment', 'delete_attachment'], fn ($id) => $this->courier->send("wp:post:$id", 'wp:list:attachment'));
        watch(['added_post_meta', 'updated_post_meta', 'deleted_post_meta'], fn ($_, $id, $key) => $this->metaChanged((int) $id, (string) $key));
        watch(['added_term_relationship', 'deleted_term_relationships'], fn ($id, $terms) => $this->termsChanged((int) $id, (array) $terms));
        // It fires whenever an approved comment comes, changes or goes.
        watch(['wp_update_comment_count'], fn ($id) => $this->courier->send("wp:post:$id:body", 'wp:comments'));
        watch(['added_option', 'updated_option', 'deleted_option'], fn ($name) => $this->optionChanged((string) $name));
        watch(['profile_update'], fn ($id) => count_user_posts($id, ['post', 'page'], true) > 0 && $this->courier->send(EVERYTHING));
        watch(
            ['switch_theme', 'customize_save_after', 'wp_update_nav_menu', 'wp_delete_nav_menu', 'edited_term',
                'delete_term', 'deleted_user', 'upgrader_process_complete', 'wp_update_site', 'wp_delete_site'],
            fn () => $this->courier->send(EVERYTHING)
        );
        watch(['bext_invalidate'], fn ($tags) => $this->courier->send(...array_values((array) $tags)));
    }

    private function postChanged(WP_Post $post, bool $affectsLists): void
    {
        if (in_array($post->post_type, self::UNSEEN_TYPES, true)) {
            return;
        }
        // Templates, menus, styles, reusable blocks and forms have no page of their own, and can be part of any.
        if (!is_post_type_viewable($post->post_type)) {
            $this->courier->send(EVERYTHING);
            return;
        }
        $terms = wp_get_object_terms($post->ID, get_object_taxonomies($post));
        $this->courier->send(
            'wp:archives',
            ...self::tagsOfTerms(is_array($terms) ? $terms : []),
            ...$affectsLists ? ["wp:post:$post->ID", "wp:list:$post->post_type", 'wp:list:any'] : ["wp:post:$post->ID:body"]
        );
    }

    private function metaChanged(int $id, string $key): void
    {
        if (!is_rendering() && !preg_match(self::UNSEEN_META, $key) && is_public(get_post_status($id))) {
            $post = get_post($id);
            $post->post_type === 'attachment' ? $this->courier->send("wp:post:$id") : $this->postChanged($post, false);
        }
    }

    private function termsChanged(int $id, array $termTaxonomyIds): void
    {
        if (is_public(get_post_status($id))) {
            $terms = array_map(static fn ($term) => get_term_by('term_taxonomy_id', $term), $termTaxonomyIds);
            $this->courier->send(...self::tagsOfTerms(array_filter($terms)));
            $this->postChanged(get_post($id), true);
        }
    }

    /** Plugins keep counters and locks in options too, so only those that are known to be settings count. */
    private function optionChanged(string $name): void
    {
        $isSetting = preg_match(self::SHOWN_OPTIONS, $name) || isset(get_registered_settings()[$name])
            || (($GLOBALS['pagenow'] ?? '') === 'options.php' && $_POST);
        if ($isSetting && !is_rendering()) {
            $this->courier->send(EVERYTHING);
        }
    }

    /** A term's archive also lists the posts of the terms below it. */
    private static function tagsOfTerms(array $terms): array
    {
        $tags = [];
        foreach ($terms as $term) {
            foreach ([$term->term_id, ...get_ancestors($term->term_id, $term->taxonomy, 'taxonomy')] as $id) {
                $tags[] = "wp:term:$id";
            }
        }
        return $tags;
    }
}

function is_public($status): bool
{
    return is_string($status) && (get_post_status_object($status)->public ?? $status === 'publish');
}

/** What is written while a page is viewed, such as a count of views, must not clear that page. */
function is_rendering(): bool
{
    return wp_using_themes() && in_array($_SERVER['REQUEST_METHOD'] ?? '', ['GET', 'HEAD'], true);
}

(static function (): void {
    $courier = new Courier();
    $courier->start();
    (new Changes($courier))->start();
    if (is_rendering()) {
        (new Page())->start();
    }
})();
