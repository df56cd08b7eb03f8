//! Takes the control room's chart library out of the `plotly` crate, and rebuilds the program when a
//! bundled scenario or the page changes.

use std::error::Error;
use std::path::Path;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=scenarios");
    println!("cargo::rerun-if-changed=web");

    // The crate gives its scripts as HTML elements, of which plotly.js is the first.
    let elements = plotly::Plot::offline_js_sources();
    let script = elements.split_once('>').and_then(|(_, rest)| rest.split_once("</script>"));
    let (script, _) = script.ok_or("the plotly crate no longer has its script in an element")?;
    Ok(std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("plotly.js"), script)?)
}
