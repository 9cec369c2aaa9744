/* Makes a `Forecast` by filling its slots, as its `__init__` would take a quarter of a forecast's time. */
#ifndef RESULTS_H
#define RESULTS_H

#include <Python.h>

#include <structmember.h>

/* clang-format off */
enum { VALUES, ROUTE, POOLED, FILLED, LOWER, UPPER, DRIFT, RECENT_ERROR, QUANTILES, REPAIRED, DEEP_FAILED, ANOMALY,
       ANOMALY_SCORE, ANOMALY_REASON, RESULT_FIELDS };
static const char *const RESULT_NAMES[RESULT_FIELDS] = {
    "values", "route", "pooled", "filled", "lower", "upper", "drift", "recent_error", "quantiles", "repaired",
    "deep_failed", "anomaly", "anomaly_score", "anomaly_reason"};
/* clang-format on */

/* Where each field lies in a result. `blank` is a result whose fields stand for those that the kernel does not set. */
typedef struct {
    PyObject *blank;
    Py_ssize_t offsets[RESULT_FIELDS];
} result_form;

static PyObject **field_of(const result_form *form, PyObject *result, int which) {
    return (PyObject **)(void *)((char *)result + form->offsets[which]);
}

static int read_result_form(result_form *form, PyObject *blank) {
    int members = 0;
    int found = 0;
    const PyMemberDef *member = PyType_GetSlot(Py_TYPE(blank), Py_tp_members);
    for (; member && member->name; member++, members++) {
        for (int which = 0; which < RESULT_FIELDS; which++) {
            if (member->type == T_OBJECT_EX && strcmp(member->name, RESULT_NAMES[which]) == 0) {
                form->offsets[which] = member->offset;
                found += *field_of(form, blank, which) != NULL;
            }
        }
    }
    if (members != RESULT_FIELDS || found != RESULT_FIELDS) {
        PyErr_SetString(PyExc_ImportError, "The compiled kernel is out of date: a forecast has other fields.");
        return -1;
    }
    form->blank = Py_NewRef(blank);
    return 0;
}

/* It takes over the references of the `fields`, whether or not it succeeds. Those that are null are left blank. */
static PyObject *new_result(const result_form *form, PyObject *const *fields, int is_wanted) {
    PyObject *result = is_wanted ? PyType_GenericAlloc(Py_TYPE(form->blank), 0) : NULL;
    for (int which = 0; which < RESULT_FIELDS; which++) {
        if (result) {
            *field_of(form, result, which) =
                fields[which] ? fields[which] : Py_NewRef(*field_of(form, form->blank, which));
        } else {
            Py_XDECREF(fields[which]);
        }
    }
    return result;
}

#endif
