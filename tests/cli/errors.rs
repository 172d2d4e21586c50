//! Bad input gets an error that names the value and the remedy.

use crate::support::Folder;

#[test]
fn wrong_usage_exits_with_2() {
    let folder = Folder::new();
    folder.write("typo.toml", "modme = \"qpsk\"");
    folder.write("value.toml", "snr = \"loud\"");
    folder.write("broken.toml", "frames = 1\nsnr = ");
    for (line, message) in [
        ("loopback --modem lerned8", "did you mean learned8?"),
        ("loopback --code wifi-1944-13", "N one of 648"),
        ("loopback --channel b120", "did you mean b210?"),
        ("loopback --channel rayleigh", "block-rayleigh"),
        ("loopback --snr nan", "not a number"),
        ("loopback --payload 0", "payload = 0"),
        ("loopback --payload 1M", "from 1 to 16363"),
        ("loopback --subcarriers 100", "64, 128"),
        ("loopback --clock-ppm -1e9", "from -1000 to 1000"),
        ("loopback --output - --json", "--json needs standard output"),
        ("loopback --config typo.toml", "did you mean modem?"),
        ("loopback --config value.toml", "value.toml: snr = \"loud\""),
        ("loopback --config broken.toml", "broken.toml: line 2"),
        ("loopback --input typo.toml --output ./typo.toml", "named twice"),
        ("rx --radio file:a.sigmf-meta --output a.sigmf-data", "named twice"),
        ("loopback --cfo 1G", "cfo_hz"),
        ("train air --role both --modem random --out m", "needs --bits"),
        ("train air --role rx --feedback 0.0.0.0:0 --out m", "--secret-file"),
        ("sim --modem qpsk", "--snr"),
        ("sim --snr 5:0:6", "do not lead"),
        ("sim --snr 5 --channel b210 --relay", "loopback"),
        ("sim --snr 5 --modem qpsk --demapper network", "has no network"),
        ("train shape --bits 9 --out m", "from 1 to 8"),
        ("train shape --bits 4 --start qam64 --out m", "carries 6 bits"),
    ] {
        assert!(
            folder.run(&format!("{line} --json")).exits(2).says(message).json()["error"]
                .is_string()
        );
    }
}

#[test]
fn bad_files_exit_with_1_and_leave_nothing_behind() {
    let folder = Folder::new();
    folder.random("junk.cf32", 80_001);
    folder.write("empty.cs8", "");
    folder.write("huge.alist", "2000000000 1000000000\n3 6\n");
    folder.write("huge.safetensors", [0xff; 64]);
    folder.write("channel.toml", "cfo = 5");
    folder.write("real.sigmf-meta", r#"{"global": {"core:datatype": "rf32_le"}}"#);
    for (line, message) in [
        ("rx --radio file:absent.cf32 --output out", "cannot read absent.cf32"),
        ("rx --radio file:junk.cf32 --output out", "--sample-format"),
        ("rx --radio file:empty.cs8 --output out", "nothing was received"),
        ("rx --radio file:junk.cf32 --output no/such/out", "cannot write no/such/out"),
        ("rx --radio file:real.sigmf-meta", "give complex samples"),
        ("rx --radio file:channel.toml", "give --sample-format"),
        ("tx --radio file:out.cf32 --input .", "is a folder"),
        ("tx --radio file:/dev/full --input junk.cf32", "cannot write /dev/full"),
        ("loopback --output /dev/full", "cannot write /dev/full"),
        ("loopback --code huge.alist", "huge.alist: line 1"),
        ("loopback --modem huge.safetensors", "not a whole safetensors file"),
        ("loopback --modem /dev/zero", "over the limit"),
        ("loopback --channel channel.toml", "did you mean cfo_hz?"),
        ("train shape --bits 4 --out no/such/model", "cannot write no/such/model"),
    ] {
        assert!(folder.run(&format!("{line} --json")).exits(1).says(message).json().is_object());
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 6);
}

#[test]
fn a_shape_for_a_lower_rate_draws_a_warning() {
    Folder::new()
        .run("sim --modem learned8 --code wifi-648-56 --snr 30 --max-blocks 1")
        .exits(0)
        .says("shaped for code rate 0.50");
}
