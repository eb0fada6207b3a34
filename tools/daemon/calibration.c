/* The request to measure the pool's costs. The reply has an entry for each kind of drive that was measured. */
#include "tools/daemon/requests.h"

#include "tools/pool/status_json.h"

static void add_layout(json_object *object, const struct costs *costs, enum layout layout)
{
    json_object *writes = json_set(object, "write", json_object_new_array());
    for (unsigned column = 0; column < COST_COLUMNS; column++)
        json_append(writes, json_object_new_int(costs->write_points[layout][column]));
    json_set_count(object, "convert", costs->leave_points[layout]);
    json_set_count(object, "threshold", costs->leave_above[layout]);
}

int answer_calibrate(const struct mounted *mounted, const json_object *request, json_object **reply,
                     struct error *error)
{
    (void)request;
    struct calibration calibrations[MEDIA_KINDS];
    int result = fs_calibrate(mounted->fs, calibrations, error);
    for (enum media media = 0; result == 0 && media < MEDIA_KINDS; media++) {
        const struct calibration *calibration = &calibrations[media];
        if (calibration->drives == 0)
            continue;
        json_object *kind =
            json_set(*reply, drive_kind_name(media == MEDIA_SSD ? DRIVE_SSD : DRIVE_HDD), json_object_new_object());
        json_set_count(kind, "drives", calibration->drives);
        json_set_count(kind, "point_ns", calibration->point_ns);
        add_layout(json_set(kind, "raid6", json_object_new_object()), &calibration->costs, LAYOUT_RAID6);
        add_layout(json_set(kind, "raid10", json_object_new_object()), &calibration->costs, LAYOUT_RAID10);
    }
    return result;
}
