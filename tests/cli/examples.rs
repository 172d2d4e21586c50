//! Runs the programs in examples/, which `cargo test` builds beside `mynah`.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::{Folder, Outcome};
use crate::virtual_air::{Air, Process};

fn start(folder: &Folder, line: &str) -> Process {
    let mut words = line.split_whitespace();
    let examples = Path::new(env!("CARGO_BIN_EXE_mynah")).with_file_name("examples");
    let mut command = Command::new(examples.join(words.next().unwrap()));
    command.args(words).current_dir(folder.path(""));
    Process::start(command.stdout(Stdio::piped()).stderr(Stdio::piped()))
}

fn run(folder: &Folder, line: &str) -> Outcome {
    start(folder, line).finish()
}

#[test]
fn the_relay_and_the_receiver_give_what_the_commands_give_on_files() {
    let folder = Folder::new();
    let sent = folder.random("in", 100_000);
    folder.run("tx --input in --rate 2M --radio file:sent.cf32").exits(0);
    folder.run("relay --rate 2M --rx-radio file:sent.cf32 --tx-radio file:command.cf32").exits(0);
    run(&folder, "relay file:sent.cf32 file:example.cf32 2M").exits(0).says("Forwarded 67 frames");
    assert!(folder.read("example.cf32") == folder.read("command.cf32"));
    run(&folder, "receiver file:example.cf32 2e6 out").exits(0);
    assert!(folder.read("out") == sent);

    folder.write("cut.cf32", &folder.read("sent.cf32")[..400_000]);
    run(&folder, "receiver file:cut.cf32 2M cut").exits(1).says("missing");
    assert!(folder.path("cut.partial").exists() && !folder.path("cut").exists());
}

#[test]
fn the_relay_and_the_receiver_carry_a_file_on_virtual_radios() {
    let air = Air::new("--wait-for 3 --path a=a,b=c,loss=none");
    let sent = air.folder.random("in", 100_000);
    let radio = |node: &str| format!("driver=mynah,air=air,node={node}");
    let receiver = start(&air.folder, &format!("receiver {} 2M out", radio("c")));
    let relay = start(&air.folder, &format!("relay {0} {0} 2M", radio("b")));
    air.start("a", "b210", "tx --rate 2M --input in --relay-slot 0.02").finish().exits(0);
    receiver.finish().exits(0);
    assert!(air.folder.read("out") == sent);
    relay.signal("INT").finish().exits(0).says("Forwarded 67 frames");
}

#[test]
fn the_relay_chooses_no_frequency_for_a_radio_that_radiates() {
    run(&Folder::new(), "relay seify:driver=dummy seify:driver=dummy 2M")
        .exits(1)
        .says("never chooses a frequency");
}

#[test]
fn the_examples_without_radios_deliver_every_frame() {
    for (example, result) in [("own_demapper", "20 of 20 frames"), ("flowgraph", "5 of 5 frames")] {
        let printed = run(&Folder::new(), example).exits(0).stdout;
        assert!(String::from_utf8_lossy(&printed).contains(result), "{example}");
    }
}

/// At 12 dB a frame of 4 bits is under its threshold of 12.5 dB, and the sum of two copies is 2.5 dB above it.
#[test]
fn an_estimator_and_a_detector_of_ones_own_gain_from_a_second_copy() {
    let printed = String::from_utf8(run(&Folder::new(), "own_receiver").exits(0).stdout).unwrap();
    assert!(
        printed.contains("1 times: 0 of 20") && printed.contains("20 of 20 frames, 20 as a sum"),
        "{printed}"
    );
}

/// The BMI limits at rate 1/2 are 4.67 dB for Gray 64-QAM and 4.12 dB for the best known shape.
#[test]
fn the_trained_example_gains_most_of_what_shaping_can_and_its_file_is_a_modem() {
    let folder = Folder::new();
    let printed = run(&folder, "train mine.safetensors").exits(0).stdout;
    let printed = String::from_utf8_lossy(&printed);
    let gain = printed.split("The gain is ").nth(1).and_then(|rest| rest.split(' ').next());
    assert!((0.4..0.6).contains(&gain.unwrap().parse::<f64>().unwrap()), "{printed}");
    folder.run("models show mine.safetensors").exits(0);
}
