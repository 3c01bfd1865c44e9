-- Each position against the top, with the query and the item held fixed: a Mantel-Haenszel ratio of
-- the means of `outcome`, and its standard error by user.
WITH outcomes AS (
    FROM (
        SELECT unit, hash(query, unnest(items)) AS item, generate_subscripts(items, 1) AS position,
            unnest({outcome})::DOUBLE AS outcome
        FROM scored
    )
    WHERE outcome NOT NULL
), cells AS (
    SELECT item, position, count(*) AS size, sum(outcome) AS total FROM outcomes GROUP BY ALL
), pairs AS (
    SELECT item, own.position, own.size, own.total, top.size AS top_size, top.total AS top_total,
        top.size / (own.size + top.size) AS weight
    FROM cells AS own JOIN cells AS top USING (item)
    WHERE top.position = 1 AND own.position > 1
), ratios AS (
    SELECT position, nullif(sum((1 - weight) * top_total), 0) AS base,
        sum(weight * total) / base AS ratio
    FROM pairs
    GROUP BY position
), fitted AS (
    SELECT *, (total + top_total) / nullif(ratio * size + top_size, 0) AS top_mean
    FROM pairs JOIN ratios USING (position)
), terms AS (
    SELECT position, unit, weight * (outcome - ratio * top_mean) AS term
    FROM outcomes JOIN fitted USING (item, position)
    UNION ALL
    SELECT fitted.position, unit, (weight - 1) * ratio * (outcome - top_mean)
    FROM outcomes JOIN fitted USING (item)
    WHERE outcomes.position = 1
), by_unit AS (
    SELECT position, sum(term) AS term FROM terms GROUP BY position, unit
)
SELECT position, ratio, sqrt(sum(term * term)) / abs(base) AS ratio_se
FROM ratios JOIN by_unit USING (position)
GROUP BY position, ratio, base
UNION ALL
SELECT 1, 1, 0
