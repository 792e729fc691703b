package kyc

import (
	"bytes"
	"errors"
	"net/http"
	"net/url"

	"swapd/internal/camara"
	"swapd/internal/ident"
	"swapd/internal/parse/sheet"
)

func (d *Directory) upsert(c *camara.Call) error {
	body, err := c.Bulk()
	if err != nil {
		return err
	}
	var outcome sheet.Outcome
	rows := sheet.Flatten(sheet.JSONRecords(bytes.NewReader(body)), Columns())
	if outcome.Accepted, err = sheet.Load(rows, d.config.Parser.Parse, d.Put, outcome.Reject); err != nil {
		return err
	}
	return camara.Respond(c, http.StatusOK, outcome)
}

func (d *Directory) delete(c *camara.Call) (err error) {
	if err := c.TwoLegged(); err != nil {
		return err
	}
	number, _ := url.PathUnescape(c.Param("phoneNumber"))
	if c.Line, err = c.Number(number); err != nil {
		return err
	}
	if err := d.remove(removeCommand{c.Line, ident.Now()}); errors.Is(err, errNoSubscriber) {
		return camara.NotFound(err.Error())
	} else if err != nil {
		return err
	}
	return c.NoContent(http.StatusNoContent)
}
