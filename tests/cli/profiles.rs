//! Build settings that only another processor would miss.

#[test]
fn gemm_f16_is_optimised_in_every_profile_as_aarch64_needs() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let manifest: toml::Table = std::fs::read_to_string(path).unwrap().parse().unwrap();
    for profile in ["release", "dev"] {
        let level = &manifest["profile"][profile]["package"]["gemm-f16"]["opt-level"];
        assert!(level.as_integer().unwrap() > 0, "{profile}");
    }
}
