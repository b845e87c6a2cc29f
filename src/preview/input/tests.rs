use std::io::Cursor;

use super::*;

const DEFAULT_PREFIX: &str = "%m [%p] ";

/// An input, and what is read from it.
type Case = (&'static [u8], Format, &'static [&'static str], &'static [Note]);

/// The format, each event as text, and the notes.
fn read(bytes: impl Into<Vec<u8>>, prefix: &str) -> Result<(Format, Vec<String>, Vec<Note>), InputError> {
    let mut input = Input::open(Box::new(Cursor::new(bytes.into())), None, None, prefix)?;
    let mut events = Vec::new();
    while let Some(event) = input.next_event()? {
        events.push(match event {
            Event::Query(Query { text, line, calls: 1, .. }) => format!("{line} {}", text.trim()),
            Event::Query(Query { text, line, calls, .. }) => format!("{line} {calls}× {text}"),
            Event::Disconnection(session) => format!("end {session}"),
        });
    }
    Ok((input.format, events, input.into_notes().0.into_keys().collect()))
}

#[test]
fn a_script_is_cut_where_psql_cuts_it_however_it_was_saved() {
    let script = "/* a; /* b; */ c; */\nSELECT 'é;''', E'\\';é', \"x;\" -- ;\n, $a$;$$;$a$, a$b$, $1; TABLE t;\n\
                  \\set who Ada\nCOPY t FROM stdin;\nO'Hara;\n\\.\n\\copy t from stdin\n'\n\\.\n\
                  SELECT 1 \\; SELECT 2 \\gset\n\\c other\nSELECT 3";
    let wanted = [
        "2 SELECT 'é;''', E'\\';é', \"x;\" \n, $a$;$$;$a$, a$b$, $1",
        "3 TABLE t",
        "5 COPY t FROM stdin",
        "11 SELECT 1 ; SELECT 2",
        "end ",
        "13 SELECT 3",
    ];
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let marked = format!("\u{feff}{}", script.replace('\n', "\r\n"));
    for bytes in [script.into(), utf16(script), utf16(&marked), marked.into(), script.replace('\n', "\r").into()] {
        let (format, events, notes) = read(bytes, DEFAULT_PREFIX).unwrap();
        assert_eq!((format, events), (Format::Sql, wanted.map(String::from).into()));
        assert_eq!(notes, [Note::PsqlCommand, Note::CopyData, Note::MayBeCutOff]);
    }
}

#[test]
fn odd_input_is_read_as_far_as_it_can_be() {
    let long = format!("SELECT '{}'", "é".repeat(300_000));
    assert_eq!(read(format!("{long};\nTABLE t;"), "").unwrap().1, [format!("1 {long}"), "2 TABLE t".into()]);
    let cases: &[Case] = &[
        (b"", Format::Sql, &[], &[]),
        (b"TABLE a\nTABLE b", Format::Lines, &["1 TABLE a", "2 TABLE b"], &[]),
        (b"SELECT 'LOG:  \xe9';", Format::Sql, &["1 SELECT 'LOG:  \u{fffd}'"], &[Note::Undecodable]),
        (b"TABLE a;\nSELECT 'cut", Format::Sql, &["1 TABLE a"], &[Note::Unterminated]),
        (
            b"\tFROM cut\n[7] LOG:  00000: duration: 1.0 ms  execute S_1/C_2: SELECT\n\t'LOG:  statement: 1'\n\
              [7] DETAIL:  parameters: $1 = 'a\n\tLOG:  statement: 2'\n[7] LOG:  execute fetch from S_1/C_2: 3\n\
              [7] LOG:  duration: 1.0 ms  bind S_1: 4\n[7] NOTICE:  statement: 5\n[7] LOG:  disconnection: time\n\
              [8] LOG:  statement: TAB",
            Format::Stderr,
            &["2 SELECT\n'LOG:  statement: 1'", "end 7", "10 TAB"],
            &[Note::NotARecord, Note::MayBeCutOff],
        ),
        (
            b"Title\nCalls;Query;toplevel\n3.0;\"SELECT\n\"\"a;\"\"\";t\n;;\n4;TABLE b;f\n5;<insufficient privilege>;t\n6;\"cut",
            Format::Statistics,
            &["3 3× SELECT\n\"a;\""],
            &[Note::NotARecord, Note::Concealed],
        ),
    ];
    for (bytes, format, events, notes) in cases {
        let found = read(*bytes, DEFAULT_PREFIX).unwrap();
        assert_eq!(found, (*format, events.iter().map(|event| event.to_string()).collect(), notes.to_vec()));
    }
    let failures: &[(&[u8], &str)] = &[
        (b"\x1f\x8b\x08", "compressed"),
        (b"SELECT 1; SELECT 2\0", "NUL"),
        (b"Dear Ada,\n", "--format"),
        (b" query | calls\n SELECT 1 | 2\n", "--csv"),
        (b"query,calls\nTABLE a,1.2E+7\n", "line 2"),
    ];
    for (bytes, wanted) in failures {
        let message = read(*bytes, DEFAULT_PREFIX).unwrap_err().to_string();
        assert!(message.contains(wanted), "{message}");
    }
}

#[test]
fn a_prefix_tells_who_sent_a_statement() {
    let cases = [
        ("%m [%p] %q%u@%d ", "2026-03-01 09:00:00.5 UTC [7] ada@shop ", "7 ada shop"),
        ("%t:%r:%u@%d:[%p]:", "2026-03-01 09:00:00 -03:127.0.0.1(5):ada@shop:[7]:", "7 ada shop"),
        ("%t %6p %-6u|%d %% ", "2026-03-01 09:00:00 UTC      7 ada   |shop % ", "7 ada shop"),
        ("%c", "69a4.1f", "69a4.1f"),
        ("%m [%p] ", "Mar 1 [local] [7-2] user=ada ", "7"),
        ("%m [%p] ", "", ""),
    ];
    for (setting, prefix, wanted) in cases {
        let Sender { session, user, database } = LogPrefix::new(setting).sender(prefix);
        assert_eq!(Vec::from_iter([session, user, database].into_iter().flatten()).join(" "), wanted, "{setting}");
    }
}
