//! The verdict as JUnit XML: a test case for the run itself, and one for each expectation.

use maud::html;
use serde_json::Value;

use super::{items, number, text};

/// XML cannot hold these characters, even escaped.
fn clean(value: &Value) -> String {
    text(value).replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), " ")
}

pub(super) fn document(summary: &Value) -> String {
    let (decided, skipped) = (items(&summary["expectations"]), items(&summary["skipped_expectations"]));
    let (scenario, is_aborted) = (clean(&summary["scenario"]), summary["status"] == "aborted");
    let differs = !summary["replay"]["step"].is_null();
    let failures = decided.iter().filter(|verdict| verdict["passed"] != true).count()
        + usize::from(differs && !is_aborted);
    let suite = html! {
        testsuites {
            testsuite name=(scenario) tests=(1 + decided.len() + skipped.len()) failures=(failures)
                errors=(u8::from(is_aborted)) skipped=(skipped.len()) time=(format!("{:.3}", number(&summary["wall_s"]))) {
                testcase classname=(scenario) name="the run finishes" {
                    @if is_aborted {
                        error message=(clean(&summary["reason"])) {}
                    } @else if differs {
                        failure message="the replay differs from the recording" {}
                    }
                }
                @for verdict in decided.iter().chain(skipped) {
                    @let message = clean(&verdict["message"]);
                    testcase classname=(scenario) name=(clean(&verdict["name"])) {
                        @match verdict["passed"].as_bool() {
                            Some(true) => system-out { (message) },
                            Some(false) => failure message=(message) { (message) },
                            None => skipped message=(message) {},
                        }
                    }
                }
            }
        }
    };
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}\n", suite.into_string())
}
