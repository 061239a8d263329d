-- Makes the table of quality-adjusted time, with one row for each interval that starts before the horizon. A row has
-- the interval's utility, and the quality-adjusted days accrued by its end or the horizon, whichever comes first. The
-- running sum is in fixed point, so that it does not depend on the order of the additions.
WITH spells AS (
    SELECT
        i.candidate, i.interval_row, i.start_day,
        least(i.stop_day, {{ horizon | value }}) AS stop_day,
        {{ "u.utility" if by_state else "i.health" }} AS utility
    FROM intervals AS i
    {% if by_state %}JOIN utilities AS u ON u.state = i.health{% endif %}
    WHERE i.start_day < {{ horizon | value }}
)

SELECT
    candidate, interval_row, start_day, utility,
    (sum((utility * (stop_day - start_day))::DECIMAL(38, 18)) OVER so_far)::DOUBLE AS accrued_days
FROM spells
WINDOW so_far AS (PARTITION BY candidate ORDER BY start_day ROWS UNBOUNDED PRECEDING)
ORDER BY candidate, start_day
