package decode

import (
	"bytes"
	"iter"
	"slices"

	"swapd/internal/parse/sheet"
)

// digitChecker finds identifiers that a spreadsheet has damaged by treating them as numbers: they have lost
// leading zeros, or were rounded. A damaged IMEI must not be stored, because the line's next attach would then
// look like a swap.
type digitChecker struct {
	numeric     bool
	countryCode string
	// rows counts all rows, and round those whose value in a column ends in many zeros.
	rows  int
	round [separateDate]int
	// lengths counts the values of each length, by column.
	lengths [separateDate][17]int
}

// reportingBodies are how real IMEIs start, but for those that start with 0.
var reportingBodies = []string{"30", "33", "35", "44", "45", "49", "50", "51", "52", "53", "54", "86", "91", "98", "99"}

func (c *digitChecker) learn(row *sheet.Row) {
	c.rows++
	for column, cell := range row.Cells[:min(len(row.Cells), len(c.lengths))] {
		if isRound(cell) {
			c.round[column]++
		}
		if len(cell) < len(c.lengths[column]) {
			c.lengths[column][len(cell)]++
		}
	}
}

// damagedError is the error of a value that a spreadsheet has probably damaged.
type damagedError string

func (e damagedError) Error() string { return string(e) }

// check marks the damaged values of a row as faults.
func (c *digitChecker) check(raw *rawAttach, imeiColumn int) {
	const hint = " has probably lost a leading zero in a number column: export the column as text, or use --trust-digits if it is right"
	// With its country code, a number is nearly always longer.
	const longestNational = 10
	if digits := wholePart(raw.text[msisdn]); c.countryCode != "" && !sheet.PlanOf(c.countryCode).IsWholeNational(digits) && len(digits) > 0 && len(digits) <= longestNational &&
		digits[0] != '0' && !bytes.HasPrefix(digits, []byte(c.countryCode)) {
		raw.setFault(msisdn, damagedError("msisdn"+hint))
	}
	for f, column := range [...]int{imei: imeiColumn, imsi: int(imsi)} {
		if column > 0 && isRound(raw.text[f]) && c.round[column] > max(2, c.rows/2) {
			raw.setFault(field(f), damagedError(fieldNames[f]+" was probably rounded in a number column: export the column as text, or use --trust-digits if it is right"))
		}
	}
	if digits := wholePart(raw.text[imei]); len(digits) == 14 || len(digits) == 15 {
		lengths := c.lengths[imeiColumn]
		shorter := lengths[len(digits)+1] > 0 && lengths[len(digits)+1] >= lengths[len(digits)]
		if shorter && digits[0] != '0' && !slices.Contains(reportingBodies, string(digits[:2])) ||
			lostZero(imei, digits) && (c.numeric || len(digits) == 14 && passesLuhn(digits)) {
			raw.setFault(imei, damagedError("imei"+hint))
		}
	}
	if digits := wholePart(raw.text[imsi]); lostZero(imsi, digits) &&
		(c.numeric || c.lengths[imsi][15] > 0 || bytes.HasPrefix(digits, []byte("101"))) {
		raw.setFault(imsi, damagedError("imsi"+hint))
	}
}

func isRound(cell []byte) bool {
	return len(cell) >= 14 && cell[0] != '0' && bytes.HasSuffix(cell, []byte("0000000"))
}

// wholePart returns the digits of what could have been a number, or nil.
func wholePart(text []byte) []byte {
	text, _ = sheet.WholeNumber(text)
	if slices.ContainsFunc(text, func(c byte) bool { return c < '0' || c > '9' }) {
		return nil
	}
	return text
}

// passesLuhn verifies a check digit. Leading zeros do not affect it, so 14 digits that pass are probably a
// 15-digit IMEI without its leading zero.
func passesLuhn(digits []byte) bool {
	sum := 0
	for i := range digits {
		d := int(digits[len(digits)-1-i]-'0') << (i % 2)
		sum += d/10 + d%10
	}
	return sum%10 == 0
}

// lookAhead yields the same rows, but calls learn on the first thousand before it yields any, and on each later
// row just before it yields that row.
func lookAhead(rows iter.Seq2[*sheet.Row, error], learn func(*sheet.Row)) iter.Seq2[*sheet.Row, error] {
	const ahead = 1000
	return func(yield func(*sheet.Row, error) bool) {
		held, count := []sheet.Row{}, 0
		release := func() bool {
			waiting := held
			held = nil
			return !slices.ContainsFunc(waiting, func(row sheet.Row) bool { return !yield(&row, nil) })
		}
		for row, err := range rows {
			if err == nil {
				learn(row)
			}
			count++
			if err == nil && count <= ahead {
				kept := sheet.Row{Line: row.Line, Err: row.Err}
				for _, cell := range row.Cells {
					kept.Cells = append(kept.Cells, bytes.Clone(cell))
				}
				held = append(held, kept)
			} else if !release() || !yield(row, err) {
				return
			}
		}
		release()
	}
}
