-- How many orderings of each query's leading items the log covers.
-- The leading items are those of its three most shown rankings, cut to --depth. A replay can show
-- an ordering only if it has enough impressions: 40, unless --min-candidate says otherwise.
WITH cut AS (
    SELECT query, items[:getvariable('depth')] AS ranking, sum(impressions)::BIGINT AS impressions
    FROM rankings
    WHERE len(items) >= getvariable('depth')
    GROUP BY ALL
), leaders AS (
    SELECT query, list_distinct(flatten(list(ranking))) AS items
    FROM (
        FROM cut
        QUALIFY row_number() OVER (PARTITION BY query ORDER BY impressions DESC, ranking) <= 3
    )
    GROUP BY query
)
SELECT
    query,
    len(items) AS leading_items,
    list_product(range(len(items) - getvariable('depth') + 1, len(items) + 1)) AS orderings,
    count(*) FILTER (list_has_all(items, ranking)) AS logged,
    count(*) FILTER (list_has_all(items, ranking) AND impressions >= 40) AS logged_40_times,
    sum(impressions)::BIGINT AS impressions
FROM cut JOIN leaders USING (query)
GROUP BY query, items
ORDER BY impressions DESC, query
