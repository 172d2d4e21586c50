//! Builds the virtual radio's SoapySDR module, which the program then carries inside it.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "radio")]
    build_module();
}

#[cfg(feature = "radio")]
fn build_module() {
    use std::path::PathBuf;

    const SOURCE: &str = "hw-tests/virtual-radio/module.cpp";

    println!("cargo::rerun-if-changed={SOURCE}");
    let soapy = pkg_config::Config::new()
        .cargo_metadata(false)
        .probe("SoapySDR")
        .expect("SoapySDR's headers are needed; on Debian or Ubuntu, install libsoapysdr-dev");
    let output =
        PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("module.so");
    let mut compiler = cc::Build::new()
        .cpp(true)
        .std("c++17")
        .debug(false)
        .includes(&soapy.include_paths)
        .get_compiler()
        .to_command();
    compiler.args(["-shared", "-fPIC", SOURCE, "-o"]).arg(output);
    compiler.args(soapy.link_paths.iter().map(|path| format!("-L{}", path.display())));
    compiler.args(soapy.libs.iter().map(|library| format!("-l{library}")));
    let built = compiler.status().is_ok_and(|status| status.success());
    assert!(
        built,
        "{SOURCE} did not compile; a C++17 compiler is needed (Debian: build-essential)"
    );
}
