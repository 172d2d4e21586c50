//! `--secret-file` on the air. The session's own tests replay and alter single frames.

use mynah::Stop;
use mynah::phy::Reception;

use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::Air;

const TEXT: &str = "Attack at dawn. ";
const LINK: &str = "link --rate 1M --efficiency 2 --secret-file";

#[test]
fn a_recording_holds_no_plain_text_and_delivers_nothing_when_it_is_played_back() {
    in_parallel([("", false), ("--authenticate-only", true)], |(mode, is_in_clear)| {
        let air = Air::new("--wait-for 3");
        air.folder.write("in", TEXT.repeat(1000));
        // One secret, as two editors save it.
        air.folder.write("a", "correct horse battery\n");
        air.folder.write("b", "\u{feff}correct horse battery\r\n");
        let line = "rx --rate 1M --duration 1 --record all.cf32";
        let listener = air.start("c", "b210", line);
        let receiver = air.start("b", "b210", &format!("{LINK} b {mode} --output out"));
        air.start("a", "b210", &format!("{LINK} a {mode} --input in")).finish().exits(0);
        receiver.finish().exits(0);
        listener.finish();
        assert!(air.folder.read("out") == air.folder.read("in"));
        let samples = bytemuck::pod_collect_to_vec(&air.folder.read("all.cf32"));
        let frames = mynah::node::receive(&samples, &Reception::default(), &Stop::default());
        let heard = Vec::from_iter(frames.unwrap().into_iter().flat_map(|own| own.packet.payload));
        assert!(heard.len() > 1000 * TEXT.len());
        assert_eq!(heard.windows(TEXT.len()).any(|own| own == TEXT.as_bytes()), is_in_clear);

        let replay =
            Air::new(&format!("--node name=b,play={}", air.folder.path("all.cf32").display()));
        replay.folder.write("b", air.folder.read("b"));
        let end = replay.start("b", "b210", &format!("{LINK} b {mode} --output out --timeout 2"));
        let result = end.finish().exits(1).says("no other end answered").json();
        assert!(result["bytes_delivered"] == 0 && !replay.folder.path("out").exists());
    });
}

#[test]
fn an_end_with_a_secret_takes_no_other_and_says_why() {
    in_parallel([("--secret-file other", "another secret"), ("", "no secret")], |(flags, why)| {
        let air = Air::new("--wait-for 2");
        air.folder.write("secret", "correct horse battery");
        air.folder.write("other", "incorrect horse");
        let _other = air.start("a", "b210", &format!("link --rate 1M --input - {flags}"));
        let own = air.start("b", "b210", &format!("{LINK} secret --output out --timeout 1"));
        assert!(own.finish().exits(1).says(why).json()["diagnosis"].is_null());
    });
    let folder = Folder::new();
    folder.write("short", "hunter2");
    folder.run("link --simulate --secret-file short").says("short").says("at least 12");
}

#[test]
fn a_secret_costs_under_2_per_cent_of_the_goodput() {
    let folder = Folder::new();
    folder.random("secret", 32);
    let [plain, secret] = ["", "--secret-file secret"].map(|flags| {
        let line = format!("link --simulate --rate 4M --snr 20,20 --dwell 0.8 {flags}");
        number(&folder.json(&line)["points"][1]["goodput_bps"])
    });
    assert!(secret > 0.98 * plain, "{secret} beside {plain}");
}

#[test]
fn an_exchange_has_a_secret_that_its_relay_does_not() {
    let air = Air::new("--wait-for 3");
    let sent = air.folder.random("in", 30_000);
    air.folder.write("secret", "correct horse battery");
    let _relay = air.start("r", "b210", "exchange --rate 1M --role relay");
    let ends = [("a", "--input in"), ("b", "--output out")].map(|(end, file)| {
        air.start(
            end,
            "b210",
            &format!("exchange --rate 1M --role {end} {file} --secret-file secret"),
        )
    });
    ends.into_iter().for_each(|end| drop(end.finish().exits(0)));
    assert!(air.folder.read("out") == sent);
}
