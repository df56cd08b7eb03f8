//! Forecasts that are made from the past, and their errors.

use crate::support::{Lab, ON_GRID, assert_has, assert_near, number};

/// A load of 1, 2 and 4 kW on three days.
const DAYS: &str = "start = '48h'\nduration = '12h'\nplant.step = '10min'
profile.use = { values = [1, 2, 4], step = '24h', repeat = '72h' }
profile.told = { values = [5], step = '24h', repeat = '24h' }
load.house = { bus = 'b1', kw = 1, profile = 'use' }
source.grid.price_per_kwh = 1
ems = { cycle = '1h', horizon = ['4 x 1h'], network = 'single-node', loss_pct = 0 }";

#[test]
fn each_forecaster_has_its_error_in_the_summary_and_the_report() {
    let lab = Lab::with(&[ON_GRID, DAYS]);
    for (set, bias) in
        [("forecast=persistence", -2.0), ("forecast=weekly-mean", -2.5), ("forecast_profile=told", 1.0)]
    {
        let run = lab.run(&format!(". --set profile.use.{set}"));
        let errors = &run.summary["ems"]["forecast_errors"]["use"];
        assert_near(number(errors, "bias"), bias, 1e-9);
        assert_near(number(errors, "rmse"), f64::abs(bias), 1e-9);
        // The plans were made with it: four hours at 1 a kWh.
        assert_near(number(&run.summary, "ems.mean_objective"), 4.0 * (4.0 + bias), 1e-3);
        assert_has(&std::fs::read_to_string(run.folder.join("report.html")).unwrap(), &["Forecast"]);
    }
    assert_has(
        &lab.refusal("check . --set profile.use.forecast=arma --set profile.use.forecast_profile=told"),
        &["keep one"],
    );
}
