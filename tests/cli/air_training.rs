//! `train air`, `train demapper` and `--adapt`.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::Value;

use crate::support::{Folder, number};
use crate::virtual_air::{Air, Process};

/// Starts the receiver on a free port, and returns its address.
fn receiver(air: &Air, kind: &str, flags: &str) -> (Process, String) {
    let rx = air
        .start(
            "rx",
            kind,
            &format!("train air --role rx --out rx.model --feedback 127.0.0.1:0 {flags}"),
        )
        .once_it_says("Feedback on ");
    let address = rx.after("Feedback on ");
    (rx, address)
}

#[track_caller]
fn assert_both_keep_a_better_model(air: &Air, tx: Process, rx: Process) -> Value {
    let tx = tx.finish().exits(0).json();
    let rx = rx.finish().exits(0).json();
    assert!(air.folder.read("tx.model") == air.folder.read("rx.model"));
    assert!(
        number(&tx["bmi_after"]) > number(&tx["bmi_before"]) + 0.03
            && tx["bmi_after"] == rx["bmi_after"],
        "{tx}"
    );
    assert!(!air.folder.path("tx.model.tx-checkpoint").exists());
    tx
}

#[test]
fn two_processes_improve_on_qam_through_a_relay_and_then_use_the_model() {
    let air = Air::new("--wait-for 3 --path a=tx,b=rx,loss=none");
    let _relay = air.start("relay", "b210", "relay --rate 2M");
    let (rx, address) = receiver(&air, "b210", "--rate 2M");
    let tx = air.start("tx", "b210", &format!("train air --role tx --out tx.model --feedback {address} --rate 2M --modem qam64 --steps 50 --relay-guard 0.02"));
    let result = assert_both_keep_a_better_model(&air, tx, rx);
    assert!(
        (number(&result["snr_db"]) - 10.0).abs() < 0.3 && result["frames_lost"] == 0,
        "{result}"
    );

    let sent = air.folder.random("in", 5000);
    air.folder.json("tx --radio file:a.cf32 --modem tx.model --input in");
    air.folder.json("rx --radio file:a.cf32 --modem rx.model --output out");
    assert!(air.folder.read("out") == sent);
}

/// Passes TCP connections on to a target that can change, and can cut them.
#[derive(Clone, Default)]
struct Cable(Arc<Mutex<(String, Vec<TcpStream>)>>);

impl Cable {
    fn lay(&self) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let cable = self.clone();
        let address = listener.local_addr().unwrap().to_string();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let mut state = cable.0.lock().unwrap();
                let Ok(far) = TcpStream::connect(&state.0) else { continue };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let mut from = from.try_clone().unwrap();
                    let mut to = to.try_clone().unwrap();
                    to.set_nodelay(true).unwrap();
                    std::thread::spawn(move || {
                        (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both))
                    });
                }
                state.1.push(near);
            }
        });
        address
    }

    fn cut_and_lead_to(&self, target: &str) {
        let mut state = self.0.lock().unwrap();
        state.0 = target.to_owned();
        state.1.drain(..).for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
    }
}

#[test]
fn training_outlasts_lost_frames_a_cut_link_strangers_and_killed_processes() {
    let air = Air::new("--wait-for 2");
    let cable = Cable::default();
    air.folder.write("secret", "correct horse battery\n");
    air.folder.write("guess", "incorrect horse");
    let flags = "--secret-file secret --resume";
    let line = format!(
        "train air --role tx --out tx.model --feedback {} --modem qam64 --steps 150 --frame-loss 0.2 {flags}",
        cable.lay()
    );
    let reach = |batch: usize| {
        let logged =
            || std::fs::read_to_string(air.folder.path("tx.model.tx.log")).unwrap_or_default();
        assert!((0..6000).any(|_| {
            std::thread::sleep(Duration::from_millis(20));
            logged().contains(&format!("\"batch\":{batch},"))
        }));
    };
    let (rx, address) = receiver(&air, "b210", flags);
    cable.cut_and_lead_to(&address);
    let tx = air.start("tx", "b210", &line);

    reach(15);
    let mut stranger = TcpStream::connect(&address).unwrap();
    stranger.write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
    let _ = stranger.read_to_end(&mut Vec::new());
    let guesser = format!(
        "train air --role tx --out other --feedback {address} --secret-file guess --radio file:/dev/null"
    );
    air.folder.run(&guesser).exits(1).says("secret differs");
    let rx = rx.once_it_says("does not speak").once_it_says("secret differs");
    cable.cut_and_lead_to(&address);

    reach(80);
    tx.once_it_says("connecting again").signal("KILL").finish();
    let tx = air.start("tx", "b210", &line).once_it_says("Resuming at batch");
    reach(120);
    rx.signal("KILL").finish();
    let (rx, address) = receiver(&air, "b210", flags);
    cable.cut_and_lead_to(&address);

    let result = assert_both_keep_a_better_model(&air, tx, rx);
    assert!(
        (0.17..0.26).contains(&(number(&result["frames_lost"]) / number(&result["frames_sent"]))),
        "{result}"
    );
}

#[test]
fn a_simulated_run_repeats_and_keeps_a_start_that_it_cannot_beat() {
    let folder = Folder::new();
    let results = ["a", "b"].map(|out| {
        folder.json(&format!("train air --role both --modem learned6 --steps 10 --out {out}"))
    });
    assert_eq!(
        (&results[0]["kept"], &results[0]["bmi_trained"]),
        (&"starting".into(), &results[1]["bmi_trained"])
    );
    assert!(folder.read("a") == include_bytes!("../../models/learned6.safetensors"));
}

/// Gray 256-QAM supports rate 1/2 from an Eb/N0 of 7.22 dB, by an independent computation.
#[test]
fn a_run_ends_itself_with_a_decibel_over_qam_from_qam_or_from_random_points() {
    for (start, least_db) in [("qam256", 0.95), ("random --bits 8", 1.0)] {
        let folder = Folder::new();
        let result = folder.json(&format!("train air --role both --modem {start} --out m"));
        assert!(
            number(&result["steps"]) < 700.0 && number(&result["air_seconds"]) < 2.5,
            "{result}"
        );
        let gain_db = 7.22 - number(&folder.json("models show m")["bmi_limit_compiled_ebn0_db"]);
        assert!(gain_db > least_db, "{gain_db} dB from {start}");
        assert!(
            start != "qam256" || (number(&result["gain_db"]) - gain_db).abs() < 0.1,
            "{result}"
        );
    }
}

#[test]
fn the_whole_procedure_gives_both_ends_one_model_one_code_and_a_page() {
    let air = Air::new("--wait-for 2");
    let (rx, address) = receiver(&air, "b210", "--full");
    let line = format!(
        "train air --role tx --out tx.model --feedback {address} --full --modem qam16 --steps 60"
    );
    // It takes 40 s of processor time, which a busy machine stretches past the usual limit.
    let mut tx =
        air.start("tx", "b210", &line).finish_within(Duration::from_secs(600)).exits(0).json();
    let mut rx = rx.finish().exits(0).json();
    for (result, file) in [(&mut tx, "tx.model"), (&mut rx, "rx.model")] {
        assert!(result["comparison"]["scheme"].take().as_str().unwrap().starts_with(file));
        assert!(
            result["comparison"]["schemes"]["learned"].take().as_str().unwrap().starts_with(file)
        );
    }
    assert_eq!(tx["comparison"], rx["comparison"]);
    assert!(air.folder.read("tx.model.alist") == air.folder.read("rx.model.alist"));
    let [plain, iterative] =
        ["gain_db", "iterative_gain_db"].map(|key| number(&tx["comparison"][key]));
    assert!(
        plain > 0.05 && iterative < plain + 0.1 && tx["comparison"]["standard"].is_string(),
        "{tx}"
    );
    let page = String::from_utf8(air.folder.read("rx.model.html")).unwrap();
    assert!(page.contains("bit error rate, with") && page.contains("The gain over qam16"));
    let flags = "--modem tx.model --code tx.model.alist --idd --snr 8 --frames 5";
    assert_eq!(air.folder.json(&format!("loopback {flags}"))["frames_delivered"], 5);

    for (flags, said) in [
        ("both --modem shaped4", "--full needs equally likely"),
        ("both --modem random --bits 7", "no baseline"),
        ("tx --feedback air", "needs a network"),
    ] {
        air.folder.run(&format!("train air --full --out m --role {flags}")).exits(2).says(said);
    }
}

#[test]
fn a_damaged_checkpoint_is_named() {
    let folder = Folder::new();
    folder.write("m.tx-checkpoint", [0xff; 9]);
    folder
        .run("train air --role both --resume --out m")
        .exits(1)
        .says("m.tx-checkpoint: not a whole checkpoint");
}

#[test]
fn a_demapper_tuned_on_a_recording_beats_the_formula_under_phase_noise() {
    let folder = Folder::new();
    folder.write("noisy.toml", "linewidth_hz = 3000");
    folder.run(
        "loopback --modem qam16 --channel noisy.toml --snr 12 --frames 100 --record heard.cs16",
    );
    let tuned = folder.json("train demapper --recording heard.cs16 --steps 1500 --out tuned");
    assert!(number(&tuned["bmi_after"]) > number(&tuned["bmi_before"]) + 0.01, "{tuned}");
    // The sender still names plain 16-QAM.
    assert_eq!(
        folder.json("models show tuned")["fingerprint"],
        folder.json("models show qam16")["fingerprint"]
    );

    folder.write("empty.cf32", "");
    folder.run("train demapper --recording empty.cf32 --out m").exits(1).says("0 frames pass");
}

/// `--adapt` never keeps a demapper that it judges worse, so its own figures cannot show that it learns.
/// The saved demapper is therefore measured on a second recording.
#[test]
fn a_demapper_adapted_on_one_recording_is_better_on_another() {
    let folder = Folder::new();
    folder.write("noisy.toml", "linewidth_hz = 9000");
    for seed in [1, 2] {
        folder.json(&format!(
            "loopback --modem learned4 --channel noisy.toml --snr 25 --frames 200 --seed {seed} --record {seed}.cs16"
        ));
    }
    let adapted = folder.json("rx --radio file:1.cs16 --threads 1 --adapt --adapt-out adapted");
    assert!(number(&adapted["swaps"]) >= 1.0 && adapted["frames_delivered"] == 200, "{adapted}");
    let again = folder.json("rx --radio file:1.cs16 --threads 1 --adapt --adapt-out again");
    assert!(folder.read("again") == folder.read("adapted"), "{adapted} {again}");
    // `bmi_before` is that of the given demapper, on a fifth of the recording's frames.
    let [before, after] = ["learned4", "adapted"].map(|modem| {
        let line = format!("train demapper --recording 2.cs16 --modem {modem} --steps 1 --out m");
        number(&folder.json(&line)["bmi_before"])
    });
    assert!(after > before + 0.025, "{before} bit, then {after}");
}
