DROP VIEW weather;

CREATE VIEW weather AS
SELECT
    site.name AS site, run.logger, l.time, l.day, run.seconds, l.number AS record,
    CASE WHEN EXISTS (
        SELECT 1 FROM exclusions x
        WHERE x.site_id = run.site_id AND x.module_id IS NULL
            AND l.time > x.start_time AND (x.end_time IS NULL OR l.time <= x.end_time)
            AND x.id NOT IN (SELECT exclusion_id FROM restorations)
    ) THEN 'excluded'
    WHEN days.weather_verdict = 'mixed' THEN (
        SELECT p.verdict FROM weather_periods p
        WHERE p.site_id = run.site_id AND p.day = l.day AND p.start_time < l.time
        ORDER BY p.position DESC LIMIT 1
    )
    ELSE COALESCE(days.weather_verdict, 'pending') END AS verdict,
    w.ghi, w.dni, w.dhi, w.ghi_std, w.dni_std, w.dhi_std,
    w.temp_air, w.relative_humidity, w.pressure_mbar, w.wind_speed, w.wind_direction,
    w.precipitation, w.battery_voltage, w.recipe_id
FROM logger_records l
JOIN logger_runs run ON run.id = l.run_id + 0  -- keeps SQLite on the index of times
JOIN sites site ON site.id = run.site_id
LEFT JOIN weather_values w ON w.record_id = l.id
LEFT JOIN days ON days.site_id = run.site_id AND days.day = l.day
WHERE SUBSTR(run.table_name, 1, 9) <> 'imported:' OR NOT EXISTS (
    SELECT 1 FROM logger_records twin
    JOIN logger_runs twins_run ON twins_run.id = twin.run_id + 0
    WHERE twin.time = l.time AND twin.number = l.number + 0
        AND twins_run.site_id = run.site_id AND twins_run.logger = run.logger
        AND 'imported:' || twins_run.table_name = run.table_name
);

DROP VIEW deployments;

CREATE VIEW deployments AS
SELECT
    d.id AS deployment_id, site.name AS site, m.name AS module, c.tracer, c.number AS channel,
    COALESCE(h.state, site.state) AS state,
    COALESCE(h.latitude, site.latitude) AS latitude,
    COALESCE(h.longitude, site.longitude) AS longitude,
    COALESCE(h.elevation, site.elevation) AS elevation,
    COALESCE(h.utc_offset, site.utc_offset) AS utc_offset,
    d.tilt, d.azimuth, d.start_time, d.end_time, d.twin,
    m.technology, m.area, m.cells_in_series, m.i_sc, m.v_oc, m.i_mp, m.v_mp, m.p_mp,
    m.alpha_sc, m.beta_oc, m.gamma_mp, m.noct, m.serial_number, m.maker, m.notes
FROM mountings d
JOIN modules m ON m.id = d.module_id
JOIN channels c ON c.id = d.channel_id
JOIN sites site ON site.id = m.site_id
LEFT JOIN published_headers h ON h.channel_id = c.id;

CREATE VIEW indoor_measurements AS
SELECT
    site.name AS site, m.name AS module, i.day, i.p_mp, i.i_sc, i.v_oc, i.i_mp, i.v_mp,
    i.uncertainty, i.laboratory, i.notes
FROM module_measurements i
JOIN modules m ON m.id = i.module_id
JOIN sites site ON site.id = m.site_id;
