#!/bin/sh
# Fuzzes each parser named, or all, for SECONDS_EACH (600). A crash ends it and leaves its input in target/fuzz.
set -eu
cd "$(dirname "$0")/.."
work=$PWD/target/fuzz mynah=$PWD/target/release/mynah
mkdir -p "$work"
RUSTC_BOOTSTRAP=1 cargo build --release --manifest-path fuzz/Cargo.toml --target-dir "$work"

# Small valid inputs to start from.
seed() {
    case $1 in
    alist) printf '6 3\n2 3\n1 2 1 2 1 1\n3 2 3\n1\n1 2\n3\n2 3\n1\n3\n1 2 5\n2 4\n3 4 6\n' >small ;;
    qc) printf '3 2 4\n0 1 -1\n2 -1 0\n1 1 0\n' >small && printf '1 1 0\n0 1 1\n' >plain ;;
    wav) printf 'RF64\0\0\0\0WAVEds64\20\0\0\0\0\0\0\0\0\0\0\0\10\0\0\0\0\0\0\0fmt \20\0\0\0\1\0\2\0\0\0\1\0\0\0\4\0\4\0\20\0data\10\0\0\0abcdefgh' >small ;;
    gnuradio)
        key() { printf "\\11\\7\\2\\0\\$(printf %o ${#1})$1$2"; }
        z='\0\0\0\0\0\0\0'
        { key strt "\\13$z\\226"; key bytes "\\13$z\\10"; key cplx '\0'; key type '\3\0\0\0\5'; key size '\3\0\0\0\10'
          key rx_time "\\14\\0\\0\\0\\2\\13$z\\0\\4$z\\0"; key rx_rate "\\4\\101$z"; key version '\3\0\0\0\0\6\6abcdefgh'; } >one
        cat one one >two
        ;;
    sigmf | archive)
        echo | "$mynah" tx --radio file:a.sigmf-meta --freq 1G
        truncate -s 64 a.sigmf-data && tar cf a.sigmf -b 1 a.sigmf-data a.sigmf-meta
        echo '{"global": {"core:datatype": "cu16_be", "core:trailing_bytes": 3, "core:offset": 1, "core:num_channels": 2},
            "captures": [{"core:sample_start": 2, "core:header_bytes": 5, "core:global_index": 9}]}' >b
        ;;
    model)
        "$mynah" train two-way --bits 1 --snr 5 --hidden 8 --steps 1 --out two-way
        "$mynah" train multirate --bits 1 --lengths 1,2 --steps 1 --out multirate
        "$mynah" train relay --bits 1 --length 2 --blind --rtn --steps 1 --out relay
        "$mynah" train urc --bits 1 --steps 1 --out points
        ;;
    receiver) printf '\2\0\0\0\0\0\0\1\0\0\0\0\0\37\0\0\0\0\1\0\0\4\0\0\0\4\0\0\0\0\1\0\1\1\0%016d' 0 >beacon ;;
    feedback) cp "$OLDPWD"/tests/samples/feedback-v1.* . ;;
    link) printf '\57\1\1\0\0\0\2\0\0\0\1\0\0\0\1\0\0\0\0\0\0\0\100%014d\0\3\0\0\0\0\0\0\1\0\0' 0 | tr 0 '\000' >frame ;;
    handshake) printf '\0\2\0\3\0\2\0\3\0\2\0\3\3\3\0\0' >turns ;;
    table) "$mynah" models export qpsk --out a.csv && "$mynah" models export hamming8-bpsk --out a.npy && echo "[(1+2j), -1j]" >list ;;
    esac
}

for target in ${*:-alist qc model receiver feedback link handshake table wav gnuradio sigmf archive}; do
    mkdir -p "$work/$target"
    (cd "$work/$target" && seed "$target" >/dev/null)
    TARGET=$target "$work/release/mynah-fuzz" "$work/$target" -artifact_prefix="$work/" \
        -max_total_time="${SECONDS_EACH:-600}" -timeout=20 -malloc_limit_mb=200 -verbosity=0 -print_final_stats=1
done
