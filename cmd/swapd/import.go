package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/schollz/progressbar/v3"

	"swapd/ingest"
	"swapd/internal/ident"
	"swapd/internal/neighbours/consent"
	"swapd/internal/neighbours/kyc"
	"swapd/internal/node"
	"swapd/internal/operate/admin"
	"swapd/internal/parse/sheet"
)

type importCommand struct {
	Files       []string     `arg:"" name:"file" help:"CSV, TSV, JSON, JSON Lines, xlsx, an Avro container or a RADIUS detail file, gzipped or not; - is standard input."`
	Kind        string       `default:"attaches" enum:"attaches,sims,subscribers,consents" help:"attaches, sims, subscribers or consents."`
	Baseline    bool         `help:"The rows are current phones and SIMs whose start is unknown: they are not swaps."`
	AsOf        pastTime     `placeholder:"TIME" help:"When a baseline without times was exported: RFC 3339, or how long ago (now)."`
	DryRun      bool         `help:"Print the normalised records as JSON Lines, and store nothing. Needs no server."`
	Encoding    string       `placeholder:"NAME" help:"The text's encoding, such as windows-1251, if it is not UTF-8 or UTF-16."`
	TrustDigits bool         `help:"Do not look for identifiers that have lost digits in a spreadsheet."`
	Records     node.Records `embed:""`
	Target      target       `embed:""`
}

func (importCommand) Help() string {
	return `It works on a running server or a stopped data folder, and running it twice is harmless. Examples:

	swapd import --baseline current-phones.csv
	swapd import --time-zone Europe/Madrid --date-order dmy --dry-run history.xlsx
	swapd import --kind subscribers crm.csv.gz`
}

// importer is one run of the command.
type importer struct {
	*importCommand
	session *session
	dialect ingest.Dialect
	client  admin.Client
	printed *bufio.Writer

	file                               string
	bar                                *progressbar.ProgressBar
	loaded, rejected, skipped, retimed int
	partial, withoutEffect             int
	began                              time.Time
}

func (c *importCommand) Run(s *session) (err error) {
	switch {
	case c.Baseline && c.Kind != "attaches" && c.Kind != "sims":
		return usageError{errors.New("--baseline is only for attaches and sims")}
	case c.AsOf.at != 0 && !c.Baseline:
		return usageError{errors.New("--as-of needs --baseline")}
	case c.AsOf.at > ident.Now():
		return usageError{errors.New("--as-of must be in the past")}
	}
	im := &importer{importCommand: c, session: s, printed: bufio.NewWriter(s.out)}
	records := c.Records
	if c.Kind == "sims" {
		records.Format = "sims"
	} else if c.Kind != "attaches" {
		records.Field = nil // They name this kind's columns.
	}
	if im.dialect, err = records.Dialect("", ""); err != nil {
		return usageError{err}
	}
	if c.DryRun {
		return im.all()
	}
	return c.Target.with(s, true, func(client admin.Client) error {
		im.client = client
		return im.all()
	})
}

func (im *importer) all() error {
	im.began = time.Now()
	var failures []error
	for _, im.file = range im.Files {
		if err := im.one(); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", im.file, err))
		}
	}
	withoutEffect := min(im.withoutEffect, im.loaded) // A row without a number counts for each of its lines.
	summary := fmt.Sprintf("%d %s imported, %d rejected, %d skipped, in %v.", im.loaded-withoutEffect, im.Kind, im.rejected, im.skipped, time.Since(im.began).Round(time.Millisecond))
	if withoutEffect > 0 {
		summary += fmt.Sprintf(" %d had no effect, since their lines were known with that phone or SIM already."+
			" If the feed was connected first, import an export from before that, with its time as --as-of.", withoutEffect)
	}
	if im.partial > 0 {
		summary += fmt.Sprintf(" %d were partial: one field could not be read or found.", im.partial)
	}
	if im.retimed > 0 {
		summary += fmt.Sprintf(" %d had a time that cannot be right, and were dated as the baseline.", im.retimed)
	}
	if im.DryRun {
		failures = append(failures, im.printed.Flush())
		im.session.printStderr(strings.Replace(summary, "imported", "read", 1))
	} else {
		failures = append(failures, im.session.println(summary))
	}
	if im.rejected > 0 {
		failures = append(failures, fmt.Errorf("rejected rows: %d", im.rejected))
	}
	return errors.Join(failures...)
}

// open returns a file, or standard input for "-", and its size or -1.
func (s *session) open(name string) (io.ReadCloser, int64, error) {
	if name == "-" {
		return io.NopCloser(s.in), -1, nil
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, 0, err
	}
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		return f, info.Size(), nil
	}
	return f, -1, nil
}

func (im *importer) one() error {
	file, size, err := im.session.open(im.file)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	in := io.Reader(file)
	im.bar = nil
	if isTerminal(im.session.err) && !im.DryRun {
		im.bar = progressbar.NewOptions64(size, progressbar.OptionSetWriter(im.session.err), progressbar.OptionSetDescription(escapeControls(im.file)),
			progressbar.OptionShowBytes(true), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		defer func() { _ = im.bar.Finish() }()
		in = io.TeeReader(file, im.bar)
	}
	switch im.Kind {
	case "subscribers":
		return loadTable(im, in, kyc.Columns(), kyc.Parser{CountryCode: im.dialect.CountryCode, Dates: im.dialect.Times}.Parse, admin.PutSubscribers)
	case "consents":
		return loadTable(im, in, consent.Columns(), consent.Parser{CountryCode: im.dialect.CountryCode, Times: im.dialect.Times}.Parse, admin.SetConsents)
	}
	reader := &ingest.FileReader{
		Dialect: im.dialect, Baseline: im.Baseline, AsOf: im.AsOf.at, Began: ident.At(im.began), TrustDigits: im.TrustDigits, Encoding: im.Encoding,
		Reject: im.reject, Warn: im.warn, Write: func(attaches []ident.Attach) error {
			if im.DryRun {
				return printLines(im, attaches)
			}
			stored, err := im.client.PutAttaches(im.session.ctx, attaches)
			im.withoutEffect = max(im.withoutEffect, stored.WithoutEffect)
			return err
		},
	}
	err = reader.Read(in)
	counts := reader.Tally.Counts()
	im.loaded += int(counts.Accepted)
	im.skipped += int(counts.Skipped)
	im.partial += int(counts.Partial)
	im.retimed += int(counts.Retimed)
	return err
}

func loadTable[R any](im *importer, in io.Reader, columns []sheet.Column, parse func([][]byte) (R, error), op admin.Operation[[]R, admin.None]) error {
	for _, mapping := range im.Records.Field {
		name, title, _ := strings.Cut(mapping, "=")
		i := slices.IndexFunc(columns, func(c sheet.Column) bool { return strings.EqualFold(c.Names[0], name) })
		if i < 0 || title == "" {
			return usageError{fmt.Errorf("--field %q is not NAME=COLUMN with the name of a column of %s", mapping, im.Kind)}
		}
		columns[i].Title = title
	}
	options := sheet.Options{Columns: columns, Encoding: im.Encoding, Warn: im.warn}
	if im.Kind == "consents" { // An expiry or a list of APIs that is overlooked makes a grant wider than it is.
		options.Ignored = func(title string) {
			im.warn(fmt.Sprintf("the column %.60q is ignored; if it limits the consent, map it with --field expirationDate=… or --field apis=…", title))
		}
	}
	rows, err := sheet.Table(in, options)
	if err != nil {
		return err
	}
	loaded, err := sheet.Load(rows, parse, func(records []R) error {
		if im.DryRun {
			return printLines(im, records)
		}
		_, err := op.Call(im.session.ctx, im.client, records)
		return err
	}, im.reject)
	im.loaded += loaded
	return err
}

func printLines[R any](im *importer, records []R) error {
	for i := range records {
		line, err := json.Marshal(&records[i])
		if err != nil {
			return err
		}
		_, _ = im.printed.WriteString(escapeJSONControls(line) + "\n") // Flush reports it.
	}
	return im.session.ctx.Err()
}

func (im *importer) reject(row *sheet.Row, reason string) {
	im.rejected++
	im.warn(row.Place() + ": " + reason)
}

func (im *importer) warn(text string) {
	if im.bar != nil {
		_ = im.bar.Clear()
	}
	im.session.printStderr(im.file + ": " + text)
}
