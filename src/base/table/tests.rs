use num_complex::Complex32;

use super::Table;

fn points(values: &[(f32, f32)]) -> Result<Table, String> {
    Ok(Table {
        values: values.iter().map(|&(re, im)| Complex32::new(re, im)).collect(),
        columns: 1,
    })
}

const TWO: [(f32, f32); 2] = [(0.5, -1e-3), (-2.0, 0.0)];
const FOUR: [(f32, f32); 4] = [(1.0, 0.5), (-1.0, 2.0), (0.0, -1.0), (-3.0, 0.0)];

#[test]
fn text_reads_as_people_and_spreadsheets_write_it() {
    for text in [
        &points(&TWO).unwrap().to_csv(),
        "# im,re\n-0.001,0.5\n0,-2",
        ",label,re,im\n0,0,0.5,-0.001\n1,1,-2,0",
        "0.5,-0.001 # first\n-2,0",
        "note,Im,label,Re\na,0,1,-2\nb,-0.001,0,0.5",
        "# from numpy.savetxt\n5.0e-01 -1.0e-03\n  -2.0e+00   0.0e+00\n",
        " (5.0e-01-1.0e-03j)\n (-2.0e+00+0.0e+00j)\n",
        "0.5 - 0.001i\n-2",
        "sep=;\n\"Label\";\"Re\";\"Im\";\n1;-2;0;\n;;;\n0;0,5;−0,001;\n",
        "I\tQ\n0,5\t-0,001\n\n-2\t0\n",
        "re,im\n\"0,5\",\"-0,001\"\n-2,0\n",
        "#Symbol\tI\t\tQ\n0.5\t-0.001\n# 1\n-2\t0",
        "My 2 points, trained\n\n0.5 -0.001\n-2 0",
        "BPSK, Gray coded\n0.5,-0.001\n-2,0",
        "ImagPart,RealPart\n-0.001,0.5\n0,-2",
        "# Amplitude phase shift keying\n0.5,-0.001\n-2,0",
        "Learned points\n0.5 -0.001\n-2 0",
        "Points [2024],,\n,,\n,In-phase (V),Quadrature (V)\n,0.5,-0.001\n,-2,0",
    ] {
        assert_eq!(Table::from_text(text), points(&TWO), "{text}");
    }
}

#[test]
fn labels_in_any_notation_put_the_rows_in_order() {
    let rows = |form: &str, labels: [&str; 4]| {
        let row = |i: usize| {
            let (re, im) = FOUR[i];
            form.replace('L', labels[i])
                .replace('R', &re.to_string())
                .replace('M', &format!("{im:+}"))
                + "\n"
        };
        [2, 0, 3, 1].map(row).concat()
    };
    for labels in [
        ["0", "1", "2", "3"],
        ["1", "2", "3", "4"],
        ["00", "01", "10", "11"],
        ["0", "1", "10", "11"],
        ["0.0", "1.0", "2.0e+00", "3.0"],
    ] {
        for (header, form) in [
            ("symbol,re,im\n", "L,R,M"),
            ("I;Q;BITS\n", "R;M;L"),
            ("", "L R M"),
            ("", "R,M,L"),
            ("bits,symbol\n", "L,RMj"),
            (",re,im\n", "L,R,M"),
        ] {
            let text = header.to_owned() + &rows(form, labels);
            assert_eq!(Table::from_text(&text), points(&FOUR), "{text}");
        }
    }
    for text in [
        "index,bits,re,im\n0,0b10,0,-1\n1,0b00,1,0.5\n2,0b11,-3,0\n3,0b01,-1,2",
        "symbol,bits,re,im\n0,00,1,0.5\n1,01,-1,2\n3,10,0,-1\n2,11,-3,0",
        "symbol,bits,re,im\n0,00,1,0.5\n1,01,-1,2\n2,11,-3,0\n3,10,0,-1",
        "(2+0j) (0-1j)\n(0+0j) (1+0.5j)\n(3+0j) (-3+0j)\n(1+0j) (-1+2j)",
        "b1,b0,re,im\n1,0,0,-1\n0,0,1,0.5\n1,1,-3,0\n0,1,-1,2",
    ] {
        assert_eq!(Table::from_text(text), points(&FOUR), "{text}");
    }
}

#[test]
fn text_reads_as_programs_print_it() {
    for text in [
        "1+0.5i,-1+2i,0-1i,-3+0i",
        "ans =\n\n   1.0000 + 0.5000i  -1.0000 + 2.0000i   0.0000 - 1.0000i  -3.0000 + 0.0000i\n",
        "c = [1+0.5i; -1+2i; -1i; -3];",
        "c =\n Columns 1 through 3\n 1 + 0.5i  -1 + 2i  0 - 1i\n\n Column 4\n -3 + 0i",
        "c = [\n1 0.5\n-1 2\n0 -1\n-3 0\n];",
        "0,1,2,3\n(1+0.5j),(-1+2j),-1j,(-3+0j)",
        "[1 0.5; -1 2; 0 -1; -3 0]",
        "[(1+0.5j), (-1+2j), -1j, (-3+0j)]",
        "[np.complex64(1+0.5j), np.complex64(-1+2j), np.complex64(-1j), np.complex64(-3+0j)]",
        "[ 1. +0.5j -1. +2.j\n  0. -1.j  -3. +0.j ]",
        "array([ 1.+0.5j, -1.+2.j ,  0.-1.j , -3.+0.j ],\n      dtype=complex64)",
        "tensor([[ 1.0,  0.5],\n [-1.0,  2.0],\n [ 0.0, -1.0],\n [-3.0,  0.0]])",
        "[(1, 0.5), (-1, 2), (0, -1), (-3, 0)]",
        "1,-1,0,-3\n0.5,2,-1,0",
        ",0,1\n0,1,0.5\n1,-1,2\n2,0,-1\n3,-3,0",
        "0,1\n1,0.5\n-1,2\n0,-1\n-3,0",
        ",0\n0,(1+0.5j)\n1,(-1+2j)\n2,-1j\n3,(-3+0j)",
        "    re   im\n0  1.0  0.5\n1 -1.0  2.0\n2  0.0 -1.0\n3 -3.0  0.0\n\n[4 rows x 2 columns]",
        "0    1.0+0.5j\n1   -1.0+2.0j\n2    0.0-1.0j\n3   -3.0+0.0j\ndtype: complex128",
    ] {
        assert_eq!(Table::from_text(text), points(&FOUR), "{text}");
    }
}

#[test]
fn a_bad_or_ambiguous_text_is_refused_with_the_reason() {
    for (text, message) in [
        ("re,im\n1,2\n3,x", "line 3: 'x'"),
        ("1,2\n3,nan", "line 2: 'nan'"),
        ("1,2\n1,2,3,4", "line 2 has another"),
        ("1,2\n3", "line 2 has another"),
        ("0,1,2\n0,3,4", "line 2 has the label 0"),
        ("magnitude,phase\n1,2", "name them re and im"),
        ("1+0j\n0 1+0j", "line 2 has another"),
        ("label,re\n0,2", "an im column"),
        ("re,im\n1,\n", "line 2: ''"),
        ("1,(2)", "'(2)'"),
        ("1,#DIV/0!", "'#DIV/0!'"),
        ("re,im\n", "no numbers"),
        ("1,1,-1,1,-1,-1,1,-1", "or I and Q in turn"),
        ("0,-3\n1,-1\n3,1\n2,3", "could be labels or I"),
        ("order,re,im\n1,1,0\n0,-1,0", "'order' could be labels"),
        ("symbol,label,re,im\n0,10,1,0\n1,00,2,0\n2,01,3,0\n3,11,4,0", "different labels"),
        ("# magnitude phase\n1 0.785\n1 2.356", "converting any magnitudes"),
        ("Modulus,Argument\n1,0.785\n1,2.356", "converting any magnitudes"),
        ("re,im,Prob\n1,0,0.5\n-1,0,0.5", "probabilities"),
    ] {
        let error = Table::from_text(text).unwrap_err();
        assert!(error.contains(message), "{text}: {error}");
    }
}

fn npy(kind: &str, order: &str, shape: &str, data: &[u8]) -> Result<Table, String> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({shape}), }}");
    Table::from_npy(
        &[b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes(), data].concat(),
    )
}

#[test]
fn an_array_of_any_type_and_layout_gives_its_points() {
    let planes = [FOUR.map(|x| x.0), FOUR.map(|x| x.1)].concat();
    let pairs: Vec<f32> = FOUR.iter().flat_map(|&(re, im)| [re, im]).collect();
    let big: Vec<u8> = pairs.iter().flat_map(|&x| f64::from(x).to_be_bytes()).collect();
    for read in [
        npy("<f4", "False", "2, 4", bytemuck::cast_slice(&planes)),
        npy("<f4", "True", "4, 2", bytemuck::cast_slice(&planes)),
        npy("<f4", "False", "4, 1, 2", bytemuck::cast_slice(&pairs)),
        npy("<c8", "False", "1, 4", bytemuck::cast_slice(&pairs)),
        npy(">c16", "False", "4,", &big),
    ] {
        assert_eq!(read, points(&FOUR));
    }
    let levels = [-3i16, -1, 3, 1];
    let pam = points(&levels.map(|x| (x.into(), 0.0)));
    assert_eq!(npy("<i2", "False", "4,", bytemuck::cast_slice(&levels)), pam);
    assert_eq!(npy("|i1", "False", "2, 2", &[1, 255, 0, 0]), points(&[(1.0, 0.0), (-1.0, 0.0)]));
    assert_eq!(npy("<f4", "False", "2, 2, 2", bytemuck::cast_slice(&pairs)).unwrap().columns, 2);
}

#[test]
fn a_cut_array_and_a_false_size_are_refused() {
    let bytes = points(&TWO).unwrap().to_npy();
    assert!((0..bytes.len()).all(|length| Table::from_npy(&bytes[..length]).is_err()));
    assert!(npy("<c8", "False", "9999999999999999, 9", &[]).unwrap_err().contains("claims"));
}
